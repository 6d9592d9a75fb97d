"""Print the requirements of the simulator's tests, from pyproject.toml, for `make test-versions`.

`oldest` pins each library to its declared floor, and `newest` keeps the allowed ranges.
"""

import argparse
import re
import tomllib
from pathlib import Path

# These serve training and export alone. Most would bring PyTorch, whose default build is huge.
LEFT_OUT = ("goia-env", "onnx", "sb3-contrib", "stable-baselines3", "tensorboard", "torch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("versions", choices=["oldest", "newest"])
    oldest = parser.parse_args().versions == "oldest"
    pyproject = Path(__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["pettingzoo"] + extras["test"]:
        if not requirement.startswith(LEFT_OUT):
            print(re.sub(r">=([^,]+).*", r"==\1", requirement) if oldest else requirement)


if __name__ == "__main__":
    main()
