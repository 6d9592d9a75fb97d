"""Draw where in the area a policy's UEs are served, fail or are badly located."""

import argparse

from goia_lab._cli.options import (
    add_metrics_option,
    add_one_policy,
    add_out,
    check_target,
    count,
    one_policy,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_one_policy(parser)
    add_metrics_option(
        parser,
        "a panel for each of voi, push_success_rate, pull_access_rate, rate_miss_rate, "
        "peb_miss_rate, fix_miss_rate or position_rmse_m (default: the VoI and the misses)",
    )
    parser.add_argument(
        "--episodes", metavar="N", type=count, help="default: enough to visit each cell"
    )
    parser.add_argument(
        "--cell-m", metavar="M", type=float, help="default: the site's cells, or about 900 cells"
    )
    add_out(parser, "map.pdf", ".pdf, .png or .svg")


def run(arguments: argparse.Namespace) -> None:
    from goia_env._internal import atomic_path
    from goia_lab._map.picture import draw
    from goia_lab._map.tally import tally
    from goia_lab._policies.arguments import checked_episodes
    from goia_lab._policies.seed_group import members_of, prepare_policy_or_group
    from goia_lab._report.table import fitted

    check_target(arguments.out, (".pdf", ".png", ".svg"))
    checked_episodes(1 if arguments.episodes is None else arguments.episodes, arguments.seed)
    loaded, scenario = one_policy(arguments)
    with atomic_path(arguments.out) as temporary:
        temporary.touch()  # fail before the playing if the folder cannot be written
        tested = prepare_policy_or_group(loaded, scenario).tuned(arguments.seed)
        members = members_of(tested)
        found = tally(
            members, arguments.figures, arguments.episodes, arguments.seed, arguments.cell_m
        )
        heading = f"{tested.label}, {found.episodes} episodes"
        temporary.write_bytes(draw(found, heading, arguments.out.suffix.lower()[1:]))
    names = ", ".join(layer.name for layer in found.layers)
    notes = members[0].all_notes() if len(members) == 1 else tested.notes
    print(fitted([f"Wrote {arguments.out}: {names} of {heading}.", *notes]))
