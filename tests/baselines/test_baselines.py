import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial import KDTree

from baselines import (
    BASELINES,
    GOCA,
    GOIA,
    POIA,
    VIBA,
    Adaptive,
    Cover,
    Density,
    Genie,
    Index,
    LocThreshold,
    LogLinear,
    Random,
    make_baseline,
)
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    ObservationLayout,
    TraceTraffic,
    base_seed,
    load_scenario,
    observation_layout,
    phy,
)
from goia_lab import evaluate

TWIN = {"voi_model": "drift", "objective": "twin"}  # quicker than the preset
FIELD = {"voi_model": "field", "objective": "twin", "placement": "clustered"}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr("baselines._baseline._TUNING_FRAMES", 1600)


@pytest.mark.parametrize(
    ("policy", "switches"),
    [
        (GOIA(), ("fsa", "worst_case", True)),
        (GOCA(), ("fsa", "none", True)),
        (POIA(), ("oracle", "worst_case", True)),
        (VIBA(), ("fsa", "worst_case", False)),
    ],
    ids=repr,
)
def test_make_env_applies_the_protocol(policy, switches):
    for env in (policy.make_env(num_ues=160), policy.make_vec(2, {"num_ues": 160}, threads=1)):
        scenario = env.unwrapped.scenario
        assert (scenario.push, scenario.localization, scenario.voi_aware) == switches
        assert scenario.num_ues == 160


def test_a_baseline_refuses_to_play_under_another_protocol():
    with pytest.raises(GoiaError, match="push='oracle'"):
        POIA().make_env(push="fsa")
    with pytest.raises(GoiaError, match="push='oracle'"):
        POIA().attach(gym.make("GoiaThreshold-v0"))
    with pytest.raises(GoiaError, match="GoiaAdmission-v0"):
        Density().attach(gym.make("GoiaThreshold-v0"))
    with pytest.raises(GoiaError, match="push='fsa'"):
        Adaptive().make_env(push="oracle")


@pytest.mark.parametrize("fields", [{"replicas": [0, 1]}, {"push": "capture", "capture_db": 3}])
def test_poia_drops_the_settings_of_the_push_rule_that_it_replaces(fields):
    scenario = load_scenario("factory", **fields)
    assert POIA().apply_protocol(scenario) == load_scenario("factory", push="oracle")
    with pytest.raises(GoiaError, match="replicas would have no effect"):
        POIA().apply_protocol("factory", replicas=[0, 1])


def test_goca_needs_no_locatable_geometry():
    assert GOCA().make_env(num_aps=1).unwrapped.scenario.num_aps == 1


@pytest.mark.parametrize("name", BASELINES)
def test_predict_serves_one_observation_and_a_batch_alike(name):
    homes = {"index": TWIN, "cover": FIELD, "log_linear": FIELD, "lookahead": "fleet"}
    homes |= {"turned": "fleet", "backoff": "alarms", "bayes": "bursty", "pull": "pull"}
    scenario = homes.get(name, "paper")
    options = {"aloha": ":probability=0.3", "threshold_aloha": ":probability=0.3,age=2"}
    alone, together = (make_baseline(name + options.get(name, "")) for _ in range(2))
    env, envs = alone.make_env(scenario), together.make_vec(3, scenario)
    observation, observations = env.reset(seed=6)[0], envs.reset(seed=[4, 5, 6])[0]
    for _ in range(8):
        action, actions = alone.predict(observation)[0], together.predict(observations)[0]
        assert action in env.action_space
        assert actions in envs.action_space
        assert np.array_equal(action, actions[2])
        observation, observations = env.step(action)[0], envs.step(actions)[0]


def play(policy, frames, **keywords):
    envs = policy.make_vec(50, record=True, **keywords)
    observations, _ = envs.reset(seed=0)
    for _ in range(frames):
        actions, _ = policy.predict(observations)
        observations = envs.step(actions)[0]
        yield envs.scenario, (actions + 1) / 2, envs.last_outcome


def test_a_value_equal_to_theta_does_not_push():
    levels = np.arange(1, 101) / 100
    models = {"traffic": TraceTraffic(levels[None], sizes_bytes=100)}
    env = GOIA().make_env(num_ues=100, models=models)
    observation, _ = env.reset(seed=0)
    attempts = [env.step(GOIA(theta).predict(observation)[0])[4]["attempts"] for theta in levels]
    assert attempts == list(range(99, -1, -1))


@pytest.mark.parametrize(
    ("name", "other", "refused"),
    [
        ("adaptive", {"num_ues": 400}, True),
        ("goia:theta=best", {"num_ues": 100}, True),
        ("random", {}, True),
        ("adaptive", {}, False),
        ("goia", {"num_ues": 400}, False),
    ],
)
def test_a_rule_never_acts_for_the_wrong_environment(name, other, refused):
    policy = make_baseline(name)
    envs = policy.make_env(), policy.make_env(**other)
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
    first, second = (env.step([0.4])[0] for env in envs)
    assert policy.predict(second)[0] in envs[1].action_space
    if refused:
        with pytest.raises(GoiaError, match="earlier one"):
            policy.predict(first)
        policy.attach(envs[0])
    alone = make_baseline(name)
    own = alone.make_env()
    own.reset(seed=0)
    assert policy.predict(first)[0] == alone.predict(own.step([0.4])[0])[0]


def test_density_pushes_when_value_beats_cost():
    for scenario, _, outcome in play(Density(0.1, 0.02), 3):
        gains = phy.free_space_gains(outcome.positions_m, scenario)
        demands = phy.demand_res(outcome.sizes_bytes, gains, scenario)
        assert np.array_equal(outcome.attempted, outcome.values > 0.1 + 0.02 * demands)


def test_index_weighs_each_value_by_the_ues_true_step_size():
    policy = Index(0.05, 0.02, 0.6)
    for scenario, _, outcome in play(policy, 5, scenario=TWIN):
        gains = phy.free_space_gains(outcome.positions_m, scenario)
        demands = phy.demand_res(outcome.sizes_bytes, gains, scenario)
        worth = outcome.values * policy._simulator.state.error_steps**-0.6
        assert np.array_equal(outcome.attempted, (worth > 0.05 + 0.02 * demands) & (demands <= 125))
    with pytest.raises(GoiaError, match="objective='twin'"):
        Index().make_env("drift")


def test_cover_weighs_each_value_by_the_area_nearest_to_its_ue():
    ticks = np.linspace(-100, 100, 301)[:-1] + 1 / 3
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    *_, (scenario, _, outcome) = play(Cover(0.01, 0.002, 2), 6, scenario=FIELD, max_speed_kmh=0)
    nearest = [KDTree(places).query(grid)[1] for places in outcome.positions_m[:8]]
    areas = np.array([np.bincount(each, minlength=50) for each in nearest]) / len(grid)
    gains = phy.free_space_gains(outcome.positions_m, scenario)
    demands = phy.demand_res(outcome.sizes_bytes, gains, scenario)[:8]
    pushes = (outcome.values[:8] * (50 * areas) ** 2 > 0.01 + 0.002 * demands) & (demands <= 125)
    assert pushes.sum() > 20
    assert (pushes != outcome.attempted[:8]).sum() <= 2  # the grid blurs the areas


def test_log_linear_with_two_weights_is_density():
    silent = dict.fromkeys(LogLinear().parameters, 0)
    linear = LogLinear(**silent | {"w_voi": 1, "w_demand": -1})
    rules = linear, Density(0.16 * 1e-3 - 1e-3, 0.16 / 125)  # V + 0.001 > 0.16 (demand + 0.001)
    first, second = ([*play(rule, 8, scenario=FIELD)][-1][2].attempted for rule in rules)
    assert 0 < first.mean() < 1
    assert np.array_equal(first, second)


def test_the_rules_for_a_field_rank_as_the_docs_say():
    rules = ["log_linear", "cover", "density:base=-0.097,slope=0.022", "goia:theta=0.009"]
    errors = [result.twin_error for result in evaluate(rules, "field", 60)]
    assert errors == sorted(errors)


@pytest.mark.parametrize(
    ("name", "scenario", "remedy"),
    [("cover", TWIN, "field"), ("log_linear", "paper", "field"), ("index", FIELD, "drift")],
)
def test_a_rule_names_the_feature_that_a_scenario_lacks(name, scenario, remedy):
    with pytest.raises(GoiaError, match=f"{name} reads each UE's .* voi_model='{remedy}'"):
        make_baseline(name).make_env(scenario)


@pytest.mark.parametrize(
    ("name", "scenario"), [("index", TWIN), ("log_linear", FIELD), ("adaptive", "bursty")]
)
def test_a_rule_plays_under_an_observation_model_that_keeps_the_layout(name, scenario):
    plain = observation_layout(BASELINES[name].env_id, scenario)

    def noisy(world, builtin):
        return builtin + 0.05 * world.normal("noise", builtin.shape[1])

    def reversed_rows(world, builtin):
        rows = plain.ues(builtin)[..., ::-1].reshape(len(world), -1)
        return np.hstack([builtin[:, : plain.network_size], rows])

    def result(model):
        return evaluate(name, scenario, 4, models={"observation": model}, frames_per_episode=20)[0]

    reversed_rows.layout = ObservationLayout(plain.ue_features[::-1])
    expected, disturbed = result(None).voi, result(noisy)
    assert result(lambda _, builtin: builtin).voi == result(reversed_rows).voi == expected
    assert 0 < disturbed.voi != expected
    assert "as if it had the built-in layout" in disturbed.note
    with pytest.raises(GoiaError, match="Keep the built-in layout"):
        result(lambda _, builtin: builtin[:, 1:])


def test_best_minimises_the_twins_error_where_the_voi_would_choose_otherwise():
    for_twin, for_voi = (GOIA("best").tuned(scenario) for scenario in (TWIN, "drift"))
    first, second = evaluate({"twin": for_twin, "voi": for_voi}, TWIN, 200)
    assert first.twin_error < second.twin_error
    assert first.voi < second.voi


def test_loc_threshold_follows_the_last_heard_demand():
    loc_res = np.zeros((50, 50))
    for _, thresholds, outcome in play(LocThreshold(), 5):
        np.testing.assert_allclose(thresholds, np.minimum(0.3 + 0.02 * loc_res, 1), atol=1e-6)
        loc_res = np.where(outcome.heard, outcome.loc_res, loc_res)


@pytest.mark.parametrize(
    ("load", "attempts"), [(0.25, 0.48 * 50 * 2**0.25), (1, 0.48 * 50 * 8**0.25)]
)
def test_adaptive_settles_at_its_target_for_a_hidden_load(load, attempts):
    *_, (_, _, outcome) = play(Adaptive(), 10, num_ues=800, load_levels=[load / 2])
    assert outcome.attempted.sum(axis=1).mean() == pytest.approx(attempts, rel=0.1)


@pytest.mark.parametrize(
    "fields", [{"push": "irsa"}, {"push": "irsa", "replicas": [0, 1]}, {"push": "capture"}], ids=str
)
@pytest.mark.parametrize("load", [0.25, 1])
def test_adaptive_fits_the_push_rule_as_well_as_a_constant_that_knows_the_load(fields, load):
    scenario = load_scenario(num_ues=400, load_levels=[load], frames_per_episode=40, **fields)

    def settled_voi(policy):
        frames = list(play(policy, 14, scenario=scenario))[4:]
        return np.mean([outcome.delivered_voi for *_, outcome in frames])

    constants = [GOIA(1 - pushers / (400 * load)) for pushers in (24, 30, 40, 60, 100)]
    assert settled_voi(Adaptive()) > 0.96 * max(map(settled_voi, constants))


def test_bayes_plays_the_target_of_the_true_level_once_it_has_seen_it():
    rule = make_baseline("bayes:offered=0.5,growth=0.05")
    fields = {"num_ues": 400, "load_levels": [0.25, 1], "load_switch_probability": 0}
    *_, (_, thresholds, outcome) = play(rule, 6, **fields)
    active = np.where((outcome.values > 0).all(axis=1), 400, 100)
    assert set(active) == {100, 400}
    assert (1 - thresholds.ravel()) * active == pytest.approx(25 * (active / 50) ** 0.3, rel=0.01)


def test_knowing_the_loads_levels_pays():
    _, bayes = evaluate(["adaptive:offered=0.457", "bayes"], "bursty", 100)
    assert bayes.voi_difference_ci95[0] > 0


def test_random_spreads_over_the_unit_interval():
    thresholds = np.array([each for _, each, _ in play(Random(), 40)])
    assert np.histogram(thresholds, 4, (0, 1))[0] == pytest.approx(500, rel=0.15)


def test_the_genie_plays_each_loads_best_theta():
    genie = Genie()
    for _, thresholds, outcome in play(genie, 3, num_ues=100, load_levels=[0.1, 1]):
        busy = (outcome.values > 0).all(axis=1)
        assert thresholds[busy] == pytest.approx(0.7, abs=0.05)
        assert np.all(thresholds[~busy] < 0.3)
    assert pickle.loads(pickle.dumps(genie)).parameters == genie.parameters


def test_best_theta_is_found_for_each_scenario_on_tuning_seeds(monkeypatch):
    seeds, reset = set(), GoiaVectorEnv.reset
    monkeypatch.setattr(
        GoiaVectorEnv, "reset", lambda env, seed: seeds.update(seed) or reset(env, seed=seed)
    )
    policy = GOIA(theta="best")
    with pytest.raises(GoiaError, match="make_env"):
        policy.predict(np.zeros(24))
    policy.make_env()
    assert policy.theta == pytest.approx(0.53, abs=0.06)
    policy.make_env(num_ues=400)
    assert policy.theta == pytest.approx(0.9, abs=0.015)
    assert base_seed("tuning", 0) == min(seeds) <= max(seeds) < base_seed("tuning", 1)


def test_best_searches_on_beyond_an_edge():
    """With this slope, silence needs a `base` above the usual range, which ends at 1."""
    models = {"reward": lambda world: -world.last.attempted.sum(axis=1)}
    scenario = load_scenario(frames_per_episode=10, num_ues=10)
    tuned = Density("best", -0.02).tuned(scenario, models=models)
    assert tuned.parameters["base"] > 2
    assert evaluate(tuned, scenario, 5, models=models)[0].reward == 0


@pytest.mark.parametrize("name", ["poia", "goca", "viba", "poll"])
def test_a_protocol_is_refused_on_a_plain_environment(name):
    policy, env = make_baseline(name), gym.make("GoiaThreshold-v0")
    with pytest.raises(GoiaError, match="changes the protocol"):
        policy.predict(env.reset(seed=0)[0])
    with pytest.raises(GoiaError, match="means"):
        policy.attach(env)
    own = policy.make_env()
    assert own.action_space.contains(policy.predict(own.reset(seed=0)[0])[0])


def test_viba_refuses_the_oracle_which_reads_values():
    with pytest.raises(GoiaError, match="blind to VoI"):
        make_baseline("viba").make_env(push="oracle")


def test_turned_beats_lookahead_on_the_fleet():
    turned, lookahead, fresh = evaluate(["turned", "lookahead", "turned:refresh=9"], "fleet", 20)
    assert fresh.twin_error_difference_ci95[1] < 0
    assert turned.twin_error == pytest.approx(0.0171, rel=0.08)
    assert turned.twin_error < 0.92 * lookahead.twin_error


def test_turned_asks_for_no_fix_where_the_network_makes_none():
    rules = ["turned", "turned:refresh=9"]
    plain, fresh = evaluate(rules, load_scenario("fleet", localization="none"), 2)
    assert fresh.twin_error == plain.twin_error


def test_the_central_fill_beats_the_local_index_on_the_twin():
    fill, index = evaluate(["fill", "index"], "twin", 200)
    assert fill.twin_error == pytest.approx(0.0546, rel=0.05)
    assert fill.twin_error < 0.99 * index.twin_error


def test_the_genie_owes_most_of_its_lead_to_the_coming_load():
    class Late:
        """The genie, told each load a frame late."""

        def attach(self, env):
            genie.attach(env)

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            action = genie.predict(observation)[0]
            return (action if state is None else state), action

    genie = make_baseline("genie").tuned("bursty")
    told, late, adaptive = evaluate([genie, Late(), "adaptive"], "bursty", 200)
    assert late.voi - adaptive.voi < 0.5 * (told.voi - adaptive.voi)


def test_options_may_be_negative_or_all_best():
    assert make_baseline("density:base=-0.02,slope=2").parameters == {"base": -0.02, "slope": 2}
    assert repr(make_baseline("density:best")) == "Density(base='best', slope='best')"


def test_setting_an_option_afterwards_is_refused():
    with pytest.raises(AttributeError, match=r"Density\(slope=\.\.\.\)"):
        Density().slope = 0.1


@pytest.mark.parametrize("policy", [Adaptive(), Density(), LocThreshold()], ids=repr)
def test_a_rule_refuses_normalised_observations(policy):
    env = gym.wrappers.NormalizeObservation(policy.make_env())
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(8):
        observation = env.step(env.action_space.sample())[0]
    with pytest.raises(GoiaError, match="raw observations"):
        policy.predict(observation)


def test_a_rule_refuses_rescaled_actions_and_a_whole_reset_result():
    env = gym.make("GoiaThreshold-v0")
    GOIA().attach(gym.wrappers.ClipAction(env))
    with pytest.raises(GoiaError, match="rescales"):
        GOIA().attach(gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)))
    with pytest.raises(GoiaError, match="pass the first"):
        GOIA().predict(env.reset(seed=0))


@pytest.mark.parametrize(
    ("name", "keywords", "note"),
    [
        ("genie", {}, "is a bound"),
        ("genie", {"models": {"traffic": TraceTraffic([[0.5] * 50], 100)}}, "no bound"),
        ("adaptive", {"scenario": "drift"}, "assumes that V is uniform"),
        ("adaptive", {"models": {"push": lambda _, sent: sent.attempted}}, "not your push model"),
        ("loc_threshold", {"localization": "none"}, "slope has no effect"),
    ],
)
def test_results_say_where_a_rule_is_not_what_its_name_says(name, keywords, note):
    assert note in evaluate([name], episodes=1, frames_per_episode=2, **keywords)[0].note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gioa", "Did you mean 'goia'"),
        ("goia:teta=0.5", "Did you mean 'theta'"),
        ("goia:theta=1.5", "between 0 and 1"),
        ("goia:theta=nan", "number"),
        ("goia:theta=0,5", "decimal point"),
        ("goia:0.5", "OPTION=VALUE"),
        ("goia:theta=0.5,theta=0.6", "twice"),
        ("viba:theta=0.5", "no options"),
    ],
)
def test_a_bad_name_or_option_is_refused(text, message):
    with pytest.raises(GoiaError, match=message):
        make_baseline(text)


@pytest.mark.parametrize("policy", [Adaptive(), Density(), Genie(), Random()], ids=repr)
def test_a_rule_that_needs_its_environment_says_so(policy):
    with pytest.raises(GoiaError, match="make_env"):
        policy.predict(np.zeros(24))
