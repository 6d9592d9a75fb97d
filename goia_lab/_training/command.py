"""What `goia train` does: start or reopen a run, train it, and print the closing table."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from agents import _internal as training
from goia_env import GoiaError, Models
from goia_env._internal import (
    HeldFolder,
    count,
    given_path,
    optional,
    quoted,
    read_assignments,
    read_named,
    whole_number,
)
from goia_lab._policies.arguments import MAX_EPISODES, check_workers
from goia_lab._training.curves import save_curves
from goia_lab._training.report import report
from goia_lab._training.seeds import finish_side_by_side

_FIXED_AT_START = ("env", "scenario", "set", "over", "algo", "hyper", "seed", "seeds")
_MAX_SEEDS = 1000
_FIRST_TASK = "No scenario, id or field was given, so this trains on GoiaBursty-v0."
_MIX_FORM = "FIELD=VALUES without spaces, like num_ues=50,100,200"
_SETTING_FORM = "SETTING=VALUE without spaces, like gamma=0.9"


def run_command(
    arguments: argparse.Namespace, fields: dict[str, Any], models: Models | None
) -> None:
    """Carry out `goia train`, given the scenario fields of --set and the models of --models."""
    if arguments.episodes is not None:
        whole_number("--episodes", arguments.episodes, 0, MAX_EPISODES)
    check_workers(arguments.workers)
    again = f" --models {quoted(arguments.models)}" if arguments.models else ""
    is_new = arguments.resume is None
    with _started(arguments, fields, models) if is_new else _reopened(arguments, models) as held:
        print(f"Run folder: {held.path}", file=sys.stderr)
        text = None
        try:
            if training.seed_folders(held.path):
                finished = finish_side_by_side(held, arguments.models, arguments.workers, again)
            else:
                finished = training.finish_run(held, models, progress=True)
            if finished and arguments.episodes != 0:
                print("Comparing with the baselines ...", file=sys.stderr)
                text = report(held, arguments.episodes, models)
            else:
                save_curves(held)
            if not finished:
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            print(f"To carry on: {training.resume_hint(held.path)}{again}", file=sys.stderr, end="")
            raise
    if text is not None:
        print(text)


@contextlib.contextmanager
def _started(
    arguments: argparse.Namespace, fields: dict[str, Any], models: Models | None
) -> Iterator[HeldFolder]:
    """Create and lock the folder of a new training, save each seed's settings, and yield it."""
    is_bare = arguments.scenario is arguments.env is None and not (fields or arguments.over)
    seeds = (
        1 if arguments.seeds is None else whole_number("--seeds", arguments.seeds, 1, _MAX_SEEDS)
    )
    mix = training.read_mix(read_assignments(arguments.over, "--over", _MIX_FORM), fields)
    first = training.make_recipe(
        "bursty" if is_bare else arguments.scenario,
        arguments.env,
        "ppo" if arguments.algo is None else arguments.algo,
        _steps(arguments),
        arguments.seed or 0,
        read_assignments(arguments.hyper, "--hyper", _SETTING_FORM),
        models,
        mix,
        fields,
    )
    recipes = [first.with_seed(first.seed + place) for place in range(seeds)]
    with training.claim_folder(arguments.out, first) as held:
        runs = [held.path / (f"seed-{each.seed}" if arguments.seeds else "") for each in recipes]
        for folder in runs:  # first, so that a failure leaves no smaller group that looks whole
            folder.mkdir(exist_ok=True)
        for folder, recipe in zip(runs, recipes, strict=True):
            training.write_recipe(folder, recipe)
        if is_bare:
            print(_FIRST_TASK, file=sys.stderr)
        yield held


@contextlib.contextmanager
def _reopened(arguments: argparse.Namespace, models: Models | None) -> Iterator[HeldFolder]:
    """Lock and yield the run's folder that --resume names, after checking that it can resume."""
    for name in _FIXED_AT_START:
        if getattr(arguments, name) not in (None, []):
            raise GoiaError(f"A resumed run keeps what it was started with. Drop --{name}.")
    named = {given_path(each) for each in (arguments.resume, arguments.out) if each}
    if len(named) != 1:
        raise GoiaError("Name the one folder to carry on, as in --resume runs/NAME.")
    folder, steps = named.pop(), _steps(arguments)
    training.require_one_recipe(training.seed_folders(folder) or [folder])  # before any lock
    with HeldFolder(folder) as held:
        recipes = [
            training.recipe_to_resume(each.path, steps, models) for each in training.each_run(held)
        ]
        if len({each.steps for each in recipes}) > 1:
            raise GoiaError(f"The seeds of {folder} differ in their steps. Give all one --steps.")
        for each, recipe in zip(training.each_run(held), recipes, strict=True):
            training.reopen(each, recipe)
        yield held


def _steps(arguments: argparse.Namespace) -> Any:
    """Return the number that --steps gives, or None."""
    return read_named("--steps", optional(count(1, training.MAX_STEPS)), arguments.steps)
