"""Each test plants a mistake in a stage.

Numba cannot compile the assertions that pytest rewrites, so: PYTEST_DONT_REWRITE
"""

import re
from pathlib import Path

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from numba.core.datamodel import models

from goia_env import ENV_IDS, GoiaEnv, GoiaError, GoiaVectorEnv, Models
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._engine import memory, table
from goia_env._engine.failures import KernelError
from goia_env._frame.kernels import InOut, Out, sees_truth
from goia_env._frame.layout import Feature
from goia_env._frame.plan import PlanError
from goia_env._frame.work_list import AllUesList, WorkList, list_all_ues
from goia_env._internal import PRESETS, simulator_of
from goia_env._stages.network import demand, final_fix, pull
from goia_env._stages.results import accounts, delivery
from goia_env._stages.sensing import estimation
from goia_env._stages.world import channel


@pytest.fixture
def plant(monkeypatch):
    """Makes an environment with one more stage, which stands after another."""

    def make(declare, after, *arguments, **keywords):
        stages = list(table.STAGES)
        stages.insert(stages.index(after.declare) + 1, declare)
        with monkeypatch.context() as patch:
            patch.setattr(table, "STAGES", stages)
            return GoiaEnv(*arguments, **keywords)

    return make


def adding(*kernels):
    return lambda plan: plan.play.extend(kernels)


def first_frame(env):
    env.reset(seed=0)
    return env.step([0])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda plan: plan.array("sums", "mine", 3), "test_checks declares 'sums'.* accounts has"),
        (lambda plan: plan.constant("voi", "mine", 1.0), "'voi', but the stage delivery"),
        (lambda plan: plan.scratch("listed_signals", "mine", 3), "the stage channel"),
        (lambda plan: plan.amount("num_ues", "mine"), "the scenario has it"),
        (lambda plan: plan.array("mine", 3), "must say what 'mine' means"),
        (lambda plan: plan.feature(Feature("mine", "unfilled")), "feature_mine: Out"),
    ],
)
def test_a_conflicting_declaration_names_both_stages(plant, declare, message):
    with pytest.raises(PlanError, match=message):
        plant(declare, accounts)


def test_other_ues_on_the_work_list_are_refused(plant):
    with pytest.raises(PlanError, match=r"list_all_ues listed everyone.* move your stage later"):
        plant(adding(list_all_ues), estimation)


def test_a_lost_buffer_is_refused_though_another_stage_listed_again(plant):
    with pytest.raises(PlanError, match="which no kernel has filled"):
        plant(adding(list_all_ues), final_fix, "hall")


def test_a_stage_that_would_read_the_last_frames_values_is_refused(plant):
    @sees_truth
    def too_early(worlds, attempts): ...

    with pytest.raises(PlanError, match=r"too_early reads 'attempts' before contention"):
        plant(adding(too_early), channel)


def test_so_they_are_if_every_buffer_is_filled_for_them(plant):
    def declare(plan):
        plan.play += [list_all_ues, *channel.true_gains(plan), *estimation.without_noise(plan)]

    with pytest.raises(PlanError, match="_take_the_larger_demand expects the requests"):
        plant(declare, estimation)


def test_and_after_a_kernel_in_python(plant):
    with pytest.raises(PlanError, match="runs in Python"):
        plant(adding(lambda host, worlds: None), estimation)


@sees_truth
@kernel
def _add_up_gains(
    worlds: Ints, work: AllUesList, listed_gains: Floats, all_gains: Out[Floats]
) -> None:
    for world in worlds:
        all_gains[world] = 0.0
    for row in range(work.size[0]):
        all_gains[work.worlds[row]] += listed_gains[0, row]


@pytest.mark.parametrize("after", [demand, pull, delivery])
def test_elsewhere_a_stage_may_list_whom_it_likes(plant, after):
    def declare(plan):
        plan.amount("all_gains", "at the first AP")
        plan.play += [list_all_ues, *channel.true_gains(plan), _add_up_gains]

    *_, plain = first_frame(GoiaEnv("isac", audit=True))
    *_, info = first_frame(plant(declare, after, "isac", audit=True))
    assert info.pop("all_gains") > 0
    assert info == plain


def misspelt(worlds, sucesses): ...
def weakens(worlds, work: WorkList, listed_gains: InOut[Floats]): ...
def peeks(worlds, work: WorkList, listed_signals): ...
def peeks_at_silent_ues(worlds, values): ...
def peeks_at_collided_ues(worlds, pushers): ...
def peeks_in_python(host, worlds, positions): ...
def peeks_at_all_gains(worlds, all_gains): ...
def moves_the_aps(worlds, aps: InOut[Floats]): ...


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (misspelt, "test_checks.misspelt asks for 'sucesses'.*Did you mean 'successes'"),
        (sees_truth(weakens), "writes to 'listed_gains', which is the truth"),
        (peeks, "reads 'listed_signals', which is not declared as the network's knowledge"),
        (peeks_at_silent_ues, "reads 'values', which is not"),
        (peeks_at_collided_ues, "reads 'pushers', which is not"),
        (peeks_in_python, "reads 'positions', which is not"),
        (moves_the_aps, "writes to the constant 'aps'"),
    ],
)
def test_a_signature_that_breaks_a_contract_is_refused(plant, step, message):
    with pytest.raises(PlanError, match=message):
        plant(adding(step), estimation)


def test_what_a_push_model_is_shown_is_hidden_from_the_network(plant):
    with pytest.raises(PlanError, match="reads 'all_gains', which is not declared"):
        plant(adding(peeks_at_all_gains), estimation, models=Models(push=len))


def test_a_kernel_in_python_has_no_way_round_its_signature(plant):
    with pytest.raises(AttributeError, match="state"):
        first_frame(plant(adding(lambda host, worlds: host.state.positions), pull))


def test_a_stage_cannot_reveal_anothers_array(plant):
    with pytest.raises(PlanError, match="Only the stage that declares"):
        plant(lambda plan: plan.network_knows("positions"), pull)


@kernel
def _misspell(worlds: Ints, successes: Ints) -> None:
    for world in worlds:
        assert sucesses[world] >= 0  # noqa: F821


def test_a_misspelt_name_in_a_body_is_named_with_its_kernel_and_line(plant):
    line = _misspell.__code__.co_firstlineno + 3
    message = f"_misspell does not compile at test_checks.py:{line}: the name 'sucesses' is not"
    with pytest.raises(PlanError, match=message) as refusal:
        first_frame(plant(adding(_misspell), pull))
    assert refusal.value.__suppress_context__


@inline
def _require_another(seed, broken_seed):
    assert seed != broken_seed, "planted"


@sees_truth
@kernel
def _fail_in_one_world(worlds: Ints, seed: Ints, occupancy: Ints) -> None:
    for world in worlds:
        occupancy[0] += seed[world] == 500  # which a later episode must not find
        _require_another(seed[world], 500)


@pytest.mark.parametrize(("worlds", "threads", "seed"), [(1, 1, 500), (512, 2, 0), (512, 2, 500)])
def test_an_error_in_a_kernel_ends_the_step_in_any_thread(monkeypatch, worlds, threads, seed):
    sound, actions = GoiaVectorEnv(worlds), np.zeros((worlds, 1))
    monkeypatch.setattr(table, "STAGES", [*table.STAGES, adding(_fail_in_one_world)])
    envs = GoiaVectorEnv(worlds, threads=threads)
    assert len(simulator_of(envs)._scopes) == threads
    envs.reset(seed=range(seed, seed + worlds))
    with pytest.raises(KernelError, match=r"_fail_in_one_world failed at test_checks.py.*planted"):
        envs.step(actions)
    with pytest.raises(ResetNeeded):
        envs.step(actions)
    envs.reset(seed=1000)
    sound.reset(seed=1000)
    assert np.array_equal(envs.step(actions)[1], sound.step(actions)[1])


def test_no_stage_probes_what_another_has_declared():
    sources = Path(pull.__file__).parents[1].rglob("*.py")
    assert [each.name for each in sources if "plan.declared" in each.read_text("utf-8")] == []


@sees_truth
@kernel
def _weaken_unsaid(_: Ints, listed_gains: Floats) -> None:
    listed_gains[0, 0] /= 2


def test_a_kernel_cannot_write_what_its_signature_only_reads(plant):
    with pytest.raises(PlanError, match="_weaken_unsaid writes to an argument that is read-only"):
        first_frame(plant(adding(_weaken_unsaid), estimation))


def test_capture_leaves_the_true_gains_alone(plant):
    def declare(plan):
        plan.play.append(look)

    def look(host, worlds):
        (scope,) = simulator_of(env)._scopes
        size = scope["work"].size[0]
        true = channel.link_gain(
            *(scope["listed_positions"][:, :size].T - (85, 85)).T, scope["radio"]
        )
        assert np.array_equal(scope["listed_gains"][0, :size], true)
        assert (scope["listed_signals"][0, :size] < true).any()
        looked.append(size)

    looked, env = [], plant(declare, demand, push="capture", num_ues=100)
    first_frame(env)
    assert looked


def test_another_layout_of_numbas_arrays_is_refused(monkeypatch):
    fields = property(lambda _: ("data", "shape"), lambda *_: None)
    monkeypatch.setattr(models.ArrayModel, "_fields", fields, raising=False)
    with pytest.raises(GoiaError, match="lays out arrays"):
        memory._check_layout.__wrapped__()


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("preset", PRESETS)
def test_every_kernel_and_stage_says_what_it_does(preset, env_id):
    models = Models(reward=len, metrics={"mine": len})
    slots = {"push_slots": 1} if preset == "pull" else {}
    envs = GoiaVectorEnv(1, preset, env_id=env_id, audit=True, models=models, **slots)
    plan = simulator_of(envs)._plan
    kernels = [*table.STAGES, *(each for run in plan.runs.values() for each in run)]
    assert [each.__qualname__ for each in kernels if not each.__doc__] == []


def test_goia_frame_prints_the_kernels_in_order_and_every_array(goia):
    text = goia("frame", "--scenario", "factory", "--env", "GoiaAdmission-v0", "--audit").stdout
    order = [
        text.index(name) for name in ("clock._tick", "irsa._place_copies", "pull._solve_knapsack")
    ]
    assert order == sorted(order)
    assert "copies (N, 400, 8)" in text
    assert "feature_demand (N, 400)" in text
    assert "writes: work (the scheduled UEs), listed_first_res" in " ".join(text.split())
    file, line = re.search(r"_solve_knapsack +(\S+):(\d+)", text).groups()
    source = (Path(pull.__file__).parents[3] / file).read_text("utf-8").splitlines()
    assert source[int(line)].startswith("def _solve_knapsack")
