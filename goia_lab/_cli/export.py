"""The command `goia export`."""

import argparse

from goia_lab._process.packages import require_ours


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
    require_ours("agents")
    from agents import export  # loads torch

    print(f"Wrote {export(arguments.agent, arguments.out, num_ues=arguments.num_ues)}")
