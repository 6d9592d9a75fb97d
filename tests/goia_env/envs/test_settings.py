"""A setting is used, refused, or warned of. It is never silently without effect."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from goia_env import GoiaEnv, GoiaError, GoiaVectorEnv, Models, parallel_env


@pytest.mark.parametrize("make", [GoiaEnv, GoiaVectorEnv, parallel_env])
@pytest.mark.parametrize("name", ["num_ues", "peb_target_m", "scenario", "models", "audit"])
def test_a_setting_cannot_be_changed_afterwards(make, name):
    env = make()
    with pytest.raises(GoiaError, match=f"{name} cannot be changed"):
        setattr(env, name, 400)
    assert env.num_ues == 50


def test_a_subclass_may_repeat_what_it_passes_on():
    class Mine(GoiaEnv):
        def __init__(self):
            self.num_ues = 20
            super().__init__(num_ues=20)
            self.peb_target_m = self.scenario.peb_target_m

    assert Mine().num_ues == 20


def test_nor_through_wrappers():
    envs = gym.make_vec("GoiaThreshold-v0", 2, vectorization_mode="sync")
    with pytest.raises(GoiaError, match="num_ues"):
        envs.set_attr("num_ues", 400)
    assert envs.get_attr("num_ues") == (50, 50)


def test_the_render_mode_can():
    env = GoiaEnv()
    env.reset(seed=0)
    env.render_mode = "rgb_array"
    assert env.render().shape == (480, 864, 3)


def futures(make, step, generators):
    """The rewards of copies of an environment under way, each with another generator."""
    env, found = make(), []
    env.reset(seed=0)
    for seed in generators:
        branch = copy.deepcopy(env)
        with pytest.warns(UserWarning, match="frames after the coming one"):
            branch.np_random = np.random.default_rng(seed)
        found.append(np.array([branch.step(step)[1] for _ in range(4)]))
    return found


@pytest.mark.parametrize(
    ("make", "step"), [(GoiaEnv, [0]), (lambda: GoiaVectorEnv(2), np.zeros((2, 1)))]
)
def test_another_generator_gives_a_copy_another_future(make, step):
    one, same, other = futures(make, step, (1, 1, 2))
    assert np.array_equal(one, same)
    assert (one[1:] != other[1:]).all()


def test_a_traffic_model_on_a_field_hears_the_real_cause_first():
    with pytest.raises(GoiaError, match="override this scenario's voi_model='field' and mean_size"):
        GoiaEnv("field", models=Models(traffic=len))


def test_sensors_that_leave_their_places_in_a_field_are_refused():
    def drive(world):
        return 0.9 * world.positions_m

    env = GoiaEnv("field", models=Models(mobility=drive))
    env.reset(seed=0)
    with pytest.raises(GoiaError, match="where they started"):
        env.step([0])
    with pytest.raises(GoiaError, match="where they started"):
        GoiaEnv("field", max_speed_kmh=2000)
    GoiaEnv("field", max_speed_kmh=100)


@pytest.mark.parametrize(
    ("field", "advice"), [("seed", "--seed"), ("num_uses", "'num_ues'"), ("zzz", "the nearest")]
)
def test_an_unknown_field_gets_short_advice(field, advice):
    with pytest.raises(GoiaError, match=advice) as refusal:
        GoiaEnv({field: 1})
    assert len(str(refusal.value)) < 220
