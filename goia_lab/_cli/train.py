"""Train an agent, and compare it with the baselines."""

import argparse
import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from goia_lab._cli.options import add_scenario_options, count, scenario_fields, user_models

if TYPE_CHECKING:
    from goia_env import Models
    from goia_env._internal import HeldFolder

_FIXED_AT_START = ("env", "scenario", "set", "over", "algo", "hyper", "seed", "seeds")
_MAX_SEEDS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--env", metavar="ID", help="{ids} (default: the first, or with dqn the second)")
    add_scenario_options(parser)
    add(
        "--over",
        metavar="FIELD=VALUES",
        nargs="+",
        action="extend",
        help="train on a mix of scenarios, such as num_ues=50,100,200 or num_ues=50:400:50",
    )
    add("--algo", metavar="NAME", help="ppo, a2c, sac or dqn (default: ppo)")
    add(
        "--hyper",
        metavar="SETTING=VALUE",
        nargs="+",
        action="extend",
        help="override hyperparameters, such as learning_rate=1e-3 or net_arch=[32,32]",
    )
    add("--steps", metavar="N", help="frames to train on in all (default: suits --algo and --env)")
    add("--seed", metavar="N", type=int, help="default: 0")
    add("--seeds", metavar="N", type=int, help="train N seeds, from --seed up, side by side")
    add("--workers", metavar="N", type=int, help="processes for --seeds (default: all cores)")
    add("--out", metavar="DIR", help="a new or empty folder (default: a new one under runs/)")
    add("--resume", metavar="DIR", nargs="?", const="", help="carry on that run, or that of --out")
    add(
        "--episodes",
        metavar="N",
        type=count,
        help="held-out episodes in the closing table, or 0 for no table (default: 1000, or fewer "
        "if episodes are long)",
    )


def run(arguments: argparse.Namespace) -> None:
    from agents._internal import finish_run, resume_hint, seed_folders
    from goia_env._internal import quoted, whole_number
    from goia_lab._policies.arguments import MAX_EPISODES
    from goia_lab._training.curves import save_curves
    from goia_lab._training.report import report
    from goia_lab._training.seeds import finish_side_by_side

    if arguments.episodes is not None:
        whole_number("--episodes", arguments.episodes, 0, MAX_EPISODES)
    if arguments.workers is not None:
        whole_number("--workers", arguments.workers, 1)
    models = user_models(arguments)
    again = f" --models {quoted(arguments.models)}" if arguments.models else ""
    with (_started if arguments.resume is None else _reopened)(arguments, models) as held:
        print(f"Run folder: {held.path}", file=sys.stderr)
        text = None
        try:
            if seed_folders(held.path):
                finished = finish_side_by_side(held, arguments.models, arguments.workers, again)
            else:
                if (arguments.workers or 1) > 1:
                    warnings.warn("--workers has no effect without --seeds.", stacklevel=1)
                finished = finish_run(held, models, progress=True)
            if finished and arguments.episodes != 0:
                print("Comparing with the baselines ...", file=sys.stderr)
                text = report(held, arguments.episodes, models)
            else:
                save_curves(held)
            if not finished:
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            print(f"To carry on: {resume_hint(held.path)}{again}", file=sys.stderr, end="")
            raise
    if text is not None:
        print(text)


@contextlib.contextmanager
def _started(arguments: argparse.Namespace, models: "Models | None") -> Iterator["HeldFolder"]:
    from agents._internal import claimed, make_recipe, read_mix, write_recipe
    from goia_env import load_scenario
    from goia_env._internal import THRESHOLD, THRESHOLD_DISCRETE, read_assignments, whole_number

    def given(name: str, default: str) -> str:
        return default if getattr(arguments, name) is None else str(getattr(arguments, name))

    algo = given("algo", "ppo")
    seeds = (
        1 if arguments.seeds is None else whole_number("--seeds", arguments.seeds, 1, _MAX_SEEDS)
    )
    fields = scenario_fields(arguments)
    form = "FIELD=VALUES without spaces, like num_ues=50,100,200"
    mix = read_mix(read_assignments(arguments.over or (), "--over", form), fields)
    first = make_recipe(
        load_scenario(given("scenario", "paper"), **fields),
        given("env", THRESHOLD_DISCRETE if algo.strip().lower() == "dqn" else THRESHOLD),
        algo,
        _steps(arguments),
        arguments.seed or 0,
        _settings(arguments),
        models,
        mix,
    )
    recipes = [first.with_seed(first.seed + place) for place in range(seeds)]
    with claimed(arguments.out, first) as held:
        runs = [held.path / (f"seed-{each.seed}" if arguments.seeds else "") for each in recipes]
        for folder in runs:  # first, so that a failure leaves no smaller group that looks whole
            folder.mkdir(exist_ok=True)
        for folder, recipe in zip(runs, recipes, strict=True):
            write_recipe(folder, recipe)
        yield held


@contextlib.contextmanager
def _reopened(arguments: argparse.Namespace, models: "Models | None") -> Iterator["HeldFolder"]:
    from agents._internal import (
        each_run,
        given_path,
        recipe_to_resume,
        reopen,
        require_one_recipe,
        seed_folders,
    )
    from goia_env import GoiaError
    from goia_env._internal import HeldFolder

    for name in _FIXED_AT_START:
        if getattr(arguments, name) not in (None, []):
            raise GoiaError(f"A resumed run keeps what it was started with. Drop --{name}.")
    named = {given_path(each) for each in (arguments.resume, arguments.out) if each}
    if len(named) != 1:
        raise GoiaError("Name the one folder to carry on, as in --resume runs/NAME.")
    folder, steps = named.pop(), _steps(arguments)
    require_one_recipe(seed_folders(folder) or [folder])  # only a run's folder gets a lock
    with HeldFolder(folder) as held:
        recipes = [recipe_to_resume(each.path, steps, models) for each in each_run(held)]
        for each, recipe in zip(each_run(held), recipes, strict=True):
            reopen(each, recipe)
        yield held


def _steps(arguments: argparse.Namespace) -> int | None:
    from agents._internal import MAX_STEPS
    from goia_env import GoiaError
    from goia_env._internal import count as read_count
    from goia_env._internal import optional

    try:
        steps: int | None = optional(read_count(1, MAX_STEPS))(arguments.steps)
    except ValueError as problem:
        raise GoiaError(f"--steps {problem}.") from None
    return steps


def _settings(arguments: argparse.Namespace) -> dict[str, str]:
    from goia_env._internal import read_assignments

    form = "SETTING=VALUE without spaces, like gamma=0.9"
    return read_assignments(arguments.hyper or (), "--hyper", form)
