"""A setting is used, refused, or warned of. It is never silently without effect."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from goia_env import GoiaEnv, GoiaError, GoiaVectorEnv, Models, parallel_env, phy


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


def inverse_square(positions, scenario):
    offsets = positions[..., None, :] - phy.ap_positions(scenario)
    return 3e-5 / np.maximum((offsets**2).sum(axis=-1), 1)


@pytest.mark.parametrize(
    "field",
    [{"antenna_gain_dbi": 20}, {"carrier_hz": 2e9}, {"path_loss": "inf_los"}, {"shadowing_db": 3}],
)
def test_a_path_gain_model_that_ignores_a_field_is_reported(field):
    with pytest.warns(UserWarning, match=f"whatever {next(iter(field))} is"):
        GoiaEnv(models=Models(path_gain=inverse_square), **field)
    with warnings.catch_warnings(action="error"):
        GoiaEnv(models=Models(path_gain=phy.path_gains), **field)
        GoiaEnv(models=Models(path_gain=inverse_square))


def test_so_is_a_mobility_model_that_ignores_the_speed():
    def two_frames(mobility):
        env = GoiaEnv(models=Models(mobility=mobility), max_speed_kmh=80)
        env.reset(seed=0)
        env.step([0])

    with pytest.warns(UserWarning, match="whatever max_speed_kmh is"):
        two_frames(lambda world: 0.999 * world.positions_m)
    with warnings.catch_warnings(action="error"):
        two_frames(lambda w: phy.brownian_step(w.positions_m, w.normal("step", 50, 2), w.scenario))
