"""The command `goia survey`."""

import argparse

import numpy as np

from goia_env import GoiaError, sites
from goia_env._internal import (
    given_path,
    quoted,
    targets_m,
    without_site,
)
from goia_env.sites import SionnaScene, Site
from goia_lab._cli.options import PRESET_NAMES, add_list, add_seed, check_target, scenario_fields
from goia_lab._report.table import fitted

_SETTINGS = {
    "cell_m": ("M", float, "the side of a cell", "2"),
    "bandwidth_hz": ("HZ", float, "the band over which a sounding is spread", "100e6"),
    "res": ("N", int, "the REs of a sounding, which become Q_loc", "8"),
    "ap_height_m": ("M", float, "the APs' height", "8"),
    "ue_height_m": ("M", float, "the UEs' height", "1.5"),
}
_WITHIN_M = (0.5, 1.0, 3.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "building",
        metavar="hall|SCENE.xml",
        help="the built-in hall with its twelve racks, or a scene for Sionna RT",
    )
    parser.add_argument(
        "--scenario",
        metavar="S",
        default="hall",
        help=f"gives the area, APs and radio: {PRESET_NAMES}, or a file (default: hall)",
    )
    add_list(parser, "--set", "FIELD=VALUE", "override scenario fields, also those from its site")
    for name, (metavar, kind, meaning, default) in _SETTINGS.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            metavar=metavar,
            type=kind,
            help=f"{meaning} (default: as in the scenario's site, else {default})",
        )
    parser.add_argument(
        "--centre-m",
        metavar="M",
        type=float,
        nargs="+",
        help="x, y and optionally the floor's z of the area's centre in the scene (default: 0 0 0)",
    )
    parser.add_argument(
        "--keep-enclosed",
        action="store_true",
        help="let UEs stand inside the scene's closed objects, such as buildings without an AP",
    )
    add_seed(parser)
    parser.add_argument("--threads", metavar="N", type=int, help="default: all cores")
    parser.add_argument("--out", metavar="FILE.npz", type=given_path, required=True)


def run(arguments: argparse.Namespace) -> None:
    """Run `goia survey`: write the site, and print how well it locates UEs."""
    check_target(arguments.out, (".npz",))
    fields = scenario_fields(arguments)
    settings = {name: getattr(arguments, name) for name in (*_SETTINGS, "seed", "threads")}
    targets = targets_m(without_site(arguments.scenario, fields)[0])
    tracer = arguments.building
    if arguments.centre_m is not None or arguments.keep_enclosed:
        if tracer == "hall":
            raise GoiaError("--centre-m and --keep-enclosed are for a SCENE.xml. Leave them out.")
        tracer = SionnaScene(
            tracer, centre_m=arguments.centre_m, keep_enclosed=arguments.keep_enclosed
        )
    site = sites.survey(tracer, arguments.scenario, progress=True, **settings, **fields)
    site.save(arguments.out)
    cells = f"{site.free.sum()} of {site.free.size} cells are free"
    aps = f"{site.fields['num_aps']} APs at {site.ap_height_m:g} m"
    print(fitted([f"Wrote {arguments.out}: {aps}, and {cells}.", *_summary(site, targets)]))
    print(f"To play there, add: --set {quoted(f'site={arguments.out}')} localization=surveyed")


def _summary(site: Site, targets_m: list[float]) -> list[str]:
    """Return two lines on a site's position errors: the shares within limits, and quantiles.

    The limits are 0.5, 1 and 3 m, and those in `targets_m`.
    """
    errors_m = np.linalg.norm(site.errors_m[site.free], axis=1)
    shares = [
        f"{np.mean(errors_m <= limit):.1%} within {limit:g} m"
        for limit in sorted({*_WITHIN_M, *targets_m})
    ]
    half, most, worst = np.quantile(errors_m, [0.5, 0.9, 1])
    return [
        f"Fixes: {', '.join(shares)}.",
        f"Errors: {half:.2f} m in the median, 90% under {most:.2f} m, and {worst:.2f} m at worst.",
    ]
