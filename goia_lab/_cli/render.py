"""The command `goia render`."""

import argparse
import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from goia_env import GoiaError, base_seed
from goia_env._internal import atomic_path, play_frames, whole_number
from goia_lab._cli.options import add_one_policy, add_out, check_target, one_policy
from goia_lab._policies.tested_policy import prepare_policy

_DEFAULT_FRAMES = 100
_MAX_FRAMES = 1000  # Pillow holds them all in memory
_MAX_FPS = 50  # viewers slow a faster GIF down
_COLOURS = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_one_policy(parser)
    parser.add_argument(
        "--frames",
        metavar="N",
        type=int,
        help=f"at most {_MAX_FRAMES} (default: the episode's, up to {_DEFAULT_FRAMES})",
    )
    parser.add_argument("--fps", metavar="N", type=int, default=4, help="default: 4")
    add_out(parser, "episode.gif", "a .gif, or a .png, .pdf or .svg of the last frame")


def run(arguments: argparse.Namespace) -> None:
    """Run `goia render`: play one episode, and write its pictures."""
    check_target(arguments.out, (".gif", ".png", ".pdf", ".svg"))
    fps = whole_number("--fps", arguments.fps, 1, _MAX_FPS)
    seed = base_seed("evaluation", arguments.seed)
    loaded, scenario = one_policy(arguments)
    if loaded.seeds:
        raise GoiaError(
            f"{loaded.label} holds seeds. Name one of them, such as {loaded.seeds[0].label}."
        )
    length = scenario.frames_per_episode
    asked = min(length, _DEFAULT_FRAMES) if arguments.frames is None else arguments.frames
    if (frames := whole_number("--frames", asked, 1, _MAX_FRAMES)) > length:
        raise GoiaError(f"--frames is {frames}, but an episode has {length}. Lower it.")
    tested = prepare_policy(loaded, scenario).tuned(arguments.seed)
    env, suffix = tested.make_env(1, render_mode="rgb_array"), arguments.out.suffix.lower()
    env._screen.title = tested.label
    with atomic_path(arguments.out) as temporary, tested.named_in_errors():
        played = itertools.islice(play_frames(tested, env, seed), frames)
        if suffix == ".gif":
            _write_gif(temporary, (env.render()[0] for _ in played), fps)
        else:
            collections.deque(played, maxlen=0)
            env.render()
            env._screen.save_last(temporary)
    env.close()
    what = f"{frames} frames" if suffix == ".gif" else f"frame {frames}"
    print(f"Wrote {arguments.out}: {what} of {tested.label}.", *tested.all_notes(), sep="\n")


def _write_gif(target: Path, pictures: Iterator[Any], fps: int) -> None:
    """Write RGB pictures as a GIF that loops."""
    from PIL import Image

    images = map(Image.fromarray, pictures)
    # The legends hold every colour. With one palette, only what changes is stored again.
    start = next(images)
    palette = start.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        image.quantize(palette=palette, dither=Image.Dither.NONE)
        for image in itertools.chain([start], images)
    )
    first.save(target, save_all=True, append_images=rest, duration=round(100 / fps) * 10, loop=0)
