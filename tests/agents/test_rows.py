"""Agents that play each UE's row with one network: local ones, and any number of UEs."""

import numpy as np
import pytest

import agents
from agents._recipe import make_recipe
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    Models,
    ObservationLayout,
    load_scenario,
    observation_layout,
)
from goia_lab import evaluate

ADMISSION = "GoiaAdmission-v0"
LAYOUT = observation_layout(ADMISSION)


def with_random_weights(agent):
    """Training leaves some weights near zero, which would hide what they read."""
    draws = np.random.default_rng(0)
    weights = {
        key: each if "extractor" in key else draws.normal(size=each.shape).astype(np.float32)
        for key, each in agent._weights.items()
    }
    return agents.Agent(agent.name, agent._recipe, weights, 0)


@pytest.mark.parametrize(
    ("algo", "policy", "reach"),
    [("ppo", "local", "local"), ("a2c", "local", "local"), ("ppo", "shared", "central")],
)
def test_a_local_action_ignores_the_other_rows_and_theta(
    train_small, tmp_path, algo, policy, reach
):
    agent = train_small(tmp_path, algo, env_id=ADMISSION, settings={"policy": policy})
    assert agents.load_agent(tmp_path).reach == reach
    agent = with_random_weights(agent)
    seen, other = np.random.default_rng(1).random((2, 4000, LAYOUT.size(6)), np.float32)

    def moves_first_ue(part):
        changed = seen.copy()
        part(changed)[:] = part(other)
        return (agent.predict(changed)[0] != agent.predict(seen)[0])[:, 0].any()

    assert moves_first_ue(lambda each: LAYOUT.ues(each)[:, 1:]) == (reach == "central")
    assert moves_first_ue(lambda each: LAYOUT.network(each)[..., 3]) == (reach == "central")
    assert LAYOUT.network_features[3] == "theta"
    assert moves_first_ue(lambda each: LAYOUT.ues(each)[:, 0])
    assert moves_first_ue(lambda each: LAYOUT.network(each)[..., :3])


@pytest.mark.parametrize("name", ["admission", "isac"])
def test_a_shared_agent_acts_alike_when_every_row_is_doubled(name):
    """It reads the others through a mean, which doubling leaves as it is."""
    agent = agents.load_agent(f"pretrained:{name}")
    env = GoiaVectorEnv(8, agent.scenario, env_id=ADMISSION)
    env.reset(seed=0)
    seen = env.step(np.ones((8, 50)))[0]
    actions = agent.predict(seen)[0]
    doubled = agent.predict(np.hstack([seen, seen[:, LAYOUT.network_size :]]))[0]
    assert 0 < actions.mean() < 1
    np.testing.assert_array_equal(doubled, np.tile(actions, 2))


@pytest.mark.parametrize("num_ues", [25, 100])
def test_an_agent_of_the_first_release_plays_other_numbers_of_ues(num_ues):
    agent, rule = evaluate(["pretrained:admission", "goia"], episodes=20, num_ues=num_ues)
    assert agent.voi > rule.voi


def test_an_mlp_agent_needs_its_own_number_of_ues(train_small, tmp_path):
    agent = train_small(tmp_path, env_id=ADMISSION, settings={"policy": "mlp"})
    with pytest.raises(GoiaError, match=r"num_ues=6.*num_ues=7"):
        evaluate(agent, episodes=1, num_ues=7)
    with pytest.raises(GoiaError, match=r"shape \(54,\)"):
        agent.predict(np.zeros(LAYOUT.size(7)))


def declaring(layout):
    def positions(world, builtin):  # no built-in entry is left to recognise the rows by
        return np.hstack([builtin[:, :24], world.positions_m.reshape(len(world), -1)])

    if layout != "nothing":
        positions.layout = layout
    return {"env_id": ADMISSION, "models": Models(observation=positions)}


def test_an_observation_model_declares_its_layout():
    scenario = load_scenario(num_ues=6)
    for layout, policy in (
        ("nothing", "mlp"),
        (None, "mlp"),
        (ObservationLayout(("x", "y")), "shared"),
    ):
        assert make_recipe(scenario, **declaring(layout)).settings["policy"] == policy
    for layout, message in (
        (ObservationLayout(("x",)), "returns 36 entries, but its layout has 24 and then 1"),
        (("x", "y"), "must be ObservationLayout"),
    ):
        with pytest.raises(GoiaError, match=message):
            make_recipe(scenario, **declaring(layout))
