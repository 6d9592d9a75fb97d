"""The command `goia map`."""

import argparse

from goia_env._internal import write_bytes
from goia_lab._cli.options import (
    add_list,
    add_one_policy,
    add_out,
    check_target,
    count,
    one_policy,
)
from goia_lab._map.picture import draw
from goia_lab._map.tally import QUOTIENTS, tally
from goia_lab._policies.arguments import checked_episodes
from goia_lab._policies.tested_policy import prepare_policy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_one_policy(parser)
    panels = f"a panel for each of {', '.join(QUOTIENTS)} (default: the VoI and the misses)"
    add_list(parser, "--figures", "METRIC", panels)
    parser.add_argument(
        "--episodes", metavar="N", type=count, help="default: enough to visit each cell"
    )
    add_out(parser, "map.pdf", ".pdf, .png or .svg")


def run(arguments: argparse.Namespace) -> None:
    check_target(arguments.out, (".pdf", ".png", ".svg"))
    checked_episodes(1 if arguments.episodes is None else arguments.episodes, arguments.seed)
    loaded, scenario = one_policy(arguments)
    tested = prepare_policy(loaded, scenario).tuned(arguments.seed)
    found = tally(tested, arguments.figures, arguments.episodes, arguments.seed)
    heading = f"{tested.label}, {found.episodes} episodes"
    write_bytes(arguments.out, draw(found, heading, arguments.out.suffix.lower()[1:]))
    names = ", ".join(layer.name for layer in found.layers)
    print(f"Wrote {arguments.out}: {names} of {heading}.", *tested.all_notes(), sep="\n")
