"""The command `goia train`."""

import argparse

from goia_env import ENV_IDS
from goia_lab._cli.options import (
    TASK_NAMES,
    add_list,
    add_scenario_options,
    count,
    scenario_fields,
    user_models,
)
from goia_lab._process.packages import require_ours


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--env",
        metavar="ID",
        help=f"{', '.join(ENV_IDS)} (default: the first, or with dqn the second); or a task's id, "
        f"which also sets the scenario: {TASK_NAMES}",
    )
    add_scenario_options(parser, "bursty, but paper with --env, --set or --over")
    mix = "train on a mix of scenarios, such as num_ues=50,100,200 or num_ues=50:400:50"
    add_list(parser, "--over", "FIELD=VALUES", mix)
    add("--algo", metavar="NAME", help="ppo, a2c, sac or dqn (default: ppo)")
    settings = "override hyperparameters, such as learning_rate=1e-3 or net_arch=[32,32]"
    add_list(parser, "--hyper", "SETTING=VALUE", settings)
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
    require_ours("agents")
    from goia_lab._training.command import run_command  # loads torch

    run_command(arguments, scenario_fields(arguments), user_models(arguments))
