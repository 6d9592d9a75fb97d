"""Write a trained agent as an ONNX graph, or as a Stable-Baselines3 file."""

import argparse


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
    from agents import export

    print(f"Wrote {export(arguments.agent, arguments.out, num_ues=arguments.num_ues)}")
