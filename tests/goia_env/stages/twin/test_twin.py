import numpy as np
import pytest

from goia_env import GoiaEnv, GoiaVectorEnv, Models, observation_layout, parallel_env
from goia_env._internal import simulator_of

HEARD = "GoiaUeThreshold-v0"


def test_the_reward_is_minus_the_error_that_the_deliveries_leave(play):
    for envs, info in play("twin", 0.08, worlds=4, frames=30, record=True):
        last = envs.last_outcome
        np.testing.assert_allclose(-info["reward"], (last.values * ~last.delivered).mean(axis=1))
        np.testing.assert_array_equal(info["twin_error"], -info["reward"])
        np.testing.assert_allclose(info["twin_voi"], last.values.mean(axis=1))


def test_the_error_counts_ues_without_an_observation(means):
    unseen = means("twin", frames=20, load_levels=[0])
    assert unseen["twin_error"] == pytest.approx(means("twin", 1, frames=20)["twin_error"])


def test_a_reward_model_may_shape_it(means):
    totals = means("twin", frames=5, models=Models(reward=lambda world: world.frame))
    assert totals["reward"] == 2
    assert totals["twin_error"] > 0


def test_a_ue_sees_its_own_step_size():
    layout = observation_layout("GoiaAdmission-v0", "twin")
    assert layout.ue_features[-1] == "step_size"
    envs = GoiaVectorEnv(100, "twin", env_id="GoiaAdmission-v0")
    rows = layout.ues(envs.reset(seed=0)[0]).astype(float)
    first_steps = np.sqrt(-2 * np.log1p(-rows[..., 0])) / (0.03 * (1 / 0.03) ** rows[..., -1])
    assert np.mean(first_steps**2) == pytest.approx(1, abs=0.06)
    after = layout.ues(envs.step(np.ones((100, 50)))[0])
    assert np.array_equal(after[..., -1], rows[..., -1])
    agents = parallel_env("twin")
    np.testing.assert_array_equal(agents.reset(seed=0)[0]["ue_3"], rows[0, 3])


def test_other_objectives_keep_their_rows():
    for env_id in ("GoiaAdmission-v0", HEARD):
        plain = GoiaEnv("twin", env_id=env_id, objective="voi").observation_space
        assert plain == GoiaEnv("paper", env_id=env_id).observation_space


@pytest.mark.parametrize("theta", [0, 0.08, 0.3, 0.7])
def test_the_networks_estimate_of_v_beats_any_guess_from_the_age(play, theta):
    layout, seen = observation_layout(HEARD, "twin"), []
    for envs, info in play("twin", theta, frames=99, env_id=HEARD):
        seen.append(np.dstack([layout.ues(info["observation"]), simulator_of(envs).state.values]))
    _, _, *ages, steps, estimates, values = np.reshape(seen, (-1, 7)).T
    for age in ages:
        groups = np.unique(age, return_inverse=True)[1]
        best_guess = (np.bincount(groups, values) / np.bincount(groups))[groups]
        assert np.mean((estimates - values) ** 2) < 0.9 * np.mean((best_guess - values) ** 2)
    true_steps = np.log(simulator_of(envs).state.error_steps.ravel())
    assert np.corrcoef(steps[-len(true_steps) :], true_steps)[0, 1] > 0.85


def test_the_estimates_ignore_what_was_not_heard():
    def rows(meddle):
        env = GoiaEnv("twin", env_id=HEARD)
        env.reset(seed=0)
        simulator_of(env).state.error_steps[0, 25:] *= 1 + meddle
        simulator_of(env).state.twin_errors[0, 25:] += meddle
        return [env.step(np.where(np.arange(50) < 25, -0.8, 1))[0] for _ in range(20)]

    np.testing.assert_array_equal(rows(0), rows(2))
