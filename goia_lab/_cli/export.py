"""Write a trained agent as an ONNX graph, or as a Stable-Baselines3 file."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("agent", metavar="AGENT", help="a run's folder, or pretrained:NAME")
    add("--out", metavar="FILE", required=True, help="FILE.onnx or FILE.zip")
    add(
        "--num-ues",
        metavar="N",
        type=int,
        help="the UEs that a local or shared agent is to play (default: those it trained with)",
    )


def run(arguments: argparse.Namespace) -> None:
    from goia_lab._process.packages import require_ours

    require_ours("agents")
    from agents import export
    from baselines import BASELINES
    from baselines._names import baseline_name
    from goia_env import GoiaError

    if baseline_name(arguments.agent) in BASELINES and not Path(arguments.agent).is_dir():
        raise GoiaError(
            f"{arguments.agent} is a fixed rule, with no network to export. Name a run's folder "
            "or pretrained:NAME."
        )
    print(f"Wrote {export(arguments.agent, arguments.out, num_ues=arguments.num_ues)}")
