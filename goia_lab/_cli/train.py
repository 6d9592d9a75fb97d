"""Train an agent, and compare it with the baselines."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from goia_lab._cli.options import add_scenario_options, scenario_fields, user_models

if TYPE_CHECKING:
    from goia_env import Models

_FIXED_AT_START = ("env", "scenario", "set", "algo", "hyper", "seed", "seeds")
_MAX_SEEDS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--env", metavar="ID", help="{ids} (default: the first, or with dqn the second)")
    add_scenario_options(parser)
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
        type=int,
        help="held-out episodes in the closing table, or 0 for no table (default: 1000, or fewer "
        "if episodes are long)",
    )


def run(arguments: argparse.Namespace) -> None:
    from agents._train import finish_run
    from goia_env._internal import whole_number
    from goia_lab._evaluate import MAX_EPISODES
    from goia_lab._train_report import report
    from goia_lab._train_seeds import finish_side_by_side

    if arguments.episodes is not None:
        whole_number("--episodes", arguments.episodes, 0, MAX_EPISODES)
    if arguments.workers is not None:
        whole_number("--workers", arguments.workers, 1)
    models = user_models(arguments)
    folder, runs = (_start if arguments.resume is None else _reopen)(arguments, models)
    print(f"Run folder: {folder}", file=sys.stderr)
    try:
        if runs == [folder]:
            finish_run(folder, models, progress=True)
        else:
            finish_side_by_side(runs, arguments.models, arguments.workers)
    except KeyboardInterrupt:
        again = f" --models {arguments.models}" if arguments.models else ""
        print(f"To carry on: goia train --resume {folder}{again}", file=sys.stderr, end="")
        raise
    if arguments.episodes != 0:
        print("Comparing with the baselines ...", file=sys.stderr)
        print(report(folder, runs, arguments.episodes, models))


def _start(arguments: argparse.Namespace, models: "Models | None") -> tuple[Path, list[Path]]:
    from agents._recipe import make_recipe, write_recipe
    from agents._train import claim_folder
    from goia_env import load_scenario
    from goia_env._internal import THRESHOLD, THRESHOLD_DISCRETE, whole_number

    def given(name: str, default: str) -> str:
        return default if getattr(arguments, name) is None else str(getattr(arguments, name))

    algo = given("algo", "ppo")
    count = (
        1 if arguments.seeds is None else whole_number("--seeds", arguments.seeds, 1, _MAX_SEEDS)
    )
    first = make_recipe(
        load_scenario(given("scenario", "paper"), **scenario_fields(arguments)),
        given("env", THRESHOLD_DISCRETE if algo.lower() == "dqn" else THRESHOLD),
        algo,
        _steps(arguments),
        arguments.seed or 0,
        _settings(arguments),
        models,
    )
    recipes = [first.with_seed(first.seed + place) for place in range(count)]
    folder = claim_folder(arguments.out, first)
    runs = [folder / f"seed-{each.seed}" if arguments.seeds else folder for each in recipes]
    for run_folder, recipe in zip(runs, recipes, strict=True):
        run_folder.mkdir(exist_ok=True)
        write_recipe(run_folder, recipe)
    return folder, runs


def _reopen(arguments: argparse.Namespace, models: "Models | None") -> tuple[Path, list[Path]]:
    from agents._train import EVALUATION_FILE, recipe_to_resume, reopen, steps_done
    from goia_env import GoiaError
    from goia_lab._train_report import SPREAD_FILE
    from goia_lab._train_seeds import seed_folders

    for name in _FIXED_AT_START:
        if getattr(arguments, name) not in (None, []):
            raise GoiaError(f"A resumed run keeps what it was started with. Drop --{name}.")
    named = {Path(each) for each in (arguments.resume, arguments.out) if each}
    if len(named) != 1:
        raise GoiaError("Name the one folder to carry on, as in --resume runs/NAME.")
    folder = named.pop()
    runs = seed_folders(folder) or [folder]
    recipes = [recipe_to_resume(each, _steps(arguments), models) for each in runs]
    for run_folder, recipe in zip(runs, recipes, strict=True):
        reopen(run_folder, recipe)
        if steps_done(run_folder) < recipe.steps:
            for stale in (EVALUATION_FILE, SPREAD_FILE):
                (folder / stale).unlink(missing_ok=True)
    return folder, runs


def _steps(arguments: argparse.Namespace) -> int | None:
    from agents._recipe import MAX_STEPS
    from goia_env import GoiaError
    from goia_env._internal import count, optional

    try:
        steps: int | None = optional(count(1, MAX_STEPS))(arguments.steps)
    except ValueError as problem:
        raise GoiaError(f"--steps {problem}.") from None
    return steps


def _settings(arguments: argparse.Namespace) -> dict[str, str]:
    from goia_env._internal import read_assignments

    form = "SETTING=VALUE without spaces, like gamma=0.9"
    return read_assignments(arguments.hyper or (), "--hyper", form)
