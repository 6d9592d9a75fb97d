"""Numbers are taken in any library's container."""

from collections import UserDict, UserList

import numpy as np
import pandas as pd
import pytest
import torch

from goia_env import GoiaEnv, GoiaVectorEnv, load_scenario, sites

LEVELS, APS = [0.25, 1], [[-50, 0], [50, 0], [0, 50]]


# Like Hydra's ListConfig, a UserList is a Sequence but no list.
@pytest.mark.parametrize(
    ("levels", "aps"),
    [
        (UserList(LEVELS), UserList(map(UserList, APS))),
        (pd.Series(LEVELS, index=[7, 3]), pd.DataFrame(APS, columns=["x", "y"])),
        (torch.tensor(LEVELS, requires_grad=True), torch.tensor(APS)),
    ],
    ids=["sequence", "pandas", "torch"],
)
def test_a_scenario_takes_any_sequence(levels, aps):
    given = load_scenario(UserDict(load_levels=levels), ap_positions_m=aps)
    assert given == load_scenario(load_levels=LEVELS, ap_positions_m=APS)


def test_classes_and_racks_take_any_container():
    classes, racks = {"a": {"count": 3}, "b": {"count": 4}}, [[0, 5, 0, 1, 2]]
    given = load_scenario(ue_classes=UserDict({k: UserDict(v) for k, v in classes.items()}))
    assert given == load_scenario(ue_classes=classes)
    assert sites.Hall(racks=pd.DataFrame(racks)) == sites.Hall(racks=racks)


@pytest.mark.parametrize(("make", "shape"), [(GoiaEnv, (1,)), (lambda: GoiaVectorEnv(2), (2, 1))])
def test_an_action_may_be_a_tensor_with_a_gradient(make, shape):
    rewards = []
    for action in np.full(shape, 0.25), torch.full(shape, 0.25, requires_grad=True):
        env = make()
        env.reset(seed=0)
        rewards.append(env.step(action)[1])
    np.testing.assert_array_equal(*rewards)
