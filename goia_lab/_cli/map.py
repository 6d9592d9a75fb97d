"""Draw where in the area a policy's UEs are served, fail or are badly located."""

import argparse

from goia_lab._cli.options import (
    POLICY_HELP,
    add_scenario_options,
    check_target,
    count,
    path,
    scenario_fields,
    user_models,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policy", metavar="POLICY", nargs="?", default="goia", help=f"{POLICY_HELP} (default: goia)"
    )
    add_scenario_options(parser, default="an agent's own, else paper")
    parser.add_argument(
        "--figures",
        "--figure",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="a panel for each of voi, push_success_rate, pull_access_rate, rate_miss_rate, "
        "peb_miss_rate, fix_miss_rate or position_rmse_m (default: the VoI and the misses)",
    )
    parser.add_argument(
        "--episodes", metavar="N", type=count, help="default: enough to visit each cell"
    )
    parser.add_argument(
        "--cell-m", metavar="M", type=float, help="default: the site's cells, or about 900 cells"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=path,
        default="map.pdf",
        help=".pdf or .png (default: map.pdf)",
    )


def run(arguments: argparse.Namespace) -> None:
    from goia_env._internal import atomic_path
    from goia_lab._map.picture import draw
    from goia_lab._map.tally import tally
    from goia_lab._policies.arguments import checked_episodes
    from goia_lab._policies.contender import common_scenario
    from goia_lab._policies.loading import load_policies
    from goia_lab._policies.team import make_side, members_of
    from goia_lab._report.table import fitted

    check_target(arguments.out, (".pdf", ".png"))
    checked_episodes(1 if arguments.episodes is None else arguments.episodes, arguments.seed)
    loaded = load_policies(arguments.policy, user_models(arguments))
    scenario = common_scenario(loaded, arguments.scenario, scenario_fields(arguments))
    with atomic_path(arguments.out) as temporary:
        temporary.touch()  # fail before the playing if the folder cannot be written
        side = make_side(loaded[0], scenario).tuned(arguments.seed)
        players = members_of(side)
        found = tally(
            players, arguments.figures, arguments.episodes, arguments.seed, arguments.cell_m
        )
        heading = f"{side.label}, {found.episodes} episodes"
        temporary.write_bytes(draw(found, heading, arguments.out.suffix.lower()[1:]))
    names = ", ".join(layer.name for layer in found.layers)
    notes = players[0].all_notes() if len(players) == 1 else side.notes
    print(fitted([f"Wrote {arguments.out}: {names} of {heading}.", *notes]))
