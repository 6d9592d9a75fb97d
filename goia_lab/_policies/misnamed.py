"""What a text that stands among the policies, and names none, may have been meant as."""

import contextlib
import re
from pathlib import Path

from baselines import BASELINES
from baselines._names import baseline_name
from goia_env import ENV_IDS, GoiaError
from goia_env._internal import PRESETS, field_name, quoted, suggest
from goia_lab._policies.advice import PREDICT, owners_of
from goia_lab._policies.seeds import is_run

_LONGEST_NAME = 60  # that any file system takes
_OPTIONS = ("scenario", "episodes", "seed", "models", "figures", "workers", "out", "frames")
_ALGORITHMS = ("ppo", "a2c", "sac", "dqn", "td3", "ddpg")
_OF_FILES = {
    (".pt", ".pth", ".pkl", ".onnx", ".safetensors", ".ckpt"): "does not say how to act. Load it "
    f"in a file of yours, into an object with {PREDICT}, and give FILE.py:NAME",
    (".toml", ".yaml", ".yml", ".json"): "is not a policy. If it is a scenario, give --scenario",
    (".npz",): "is not a policy. If it is a site, give --set site=FILE",
    (".csv", ".tsv", ".xlsx", ".parquet"): "is a table, not a policy. To replay a trace, give "
    "TraceTraffic as a model; to draw a sweep, use `goia plot`",
    (".ipynb",): "is a notebook. Call goia_lab.evaluate() in it, or give FILE.py:NAME",
    (".tar", ".gz", ".tgz"): "is an archive. Unpack it, and name the run's folder",
}


def advice_on_name(text: str) -> str:
    text = text[:_LONGEST_NAME]
    name = baseline_name(text)
    if name in PRESETS:
        return f"For the scenario, write --scenario {name}."
    if text in ENV_IDS:
        return "A policy names the id that it plays in its attribute env_id."
    if name in _ALGORITHMS:
        return f"Train one with `goia train --algo {name}`, and name its folder."
    if Path(f"{text}.zip").is_file():
        return f"Did you mean {quoted(f'{text}.zip')}?"
    if Path("runs", text).is_dir() and text:
        return f"Did you mean {quoted(Path('runs', text))}?"
    if name.endswith((".csv", ".json", ".tex", ".txt")):
        return f"To keep what the command prints, write > {quoted(text)}."
    if re.fullmatch(r"[\d.]+|true|false|yes|no", name):
        return "An option such as --seed takes one value, and a switch such as --audit none."
    if "," in name.rstrip(",") and name.partition(",")[0] in BASELINES:
        return "Name each policy by itself, without commas."
    return suggest(name, [*BASELINES, "pretrained"])


def advice_on_assignment(name: str, value: str) -> str | None:
    """NAME=VALUE reads as LABEL=POLICY, but may be a field or an option that lost its flag."""
    name = re.split(r"[ (]", name.strip())[-1].lstrip("+")  # "goia theta", or Hydra's "+theta"
    if name in _OPTIONS:
        return f"For the option, write --{name} {quoted(value)}."
    if owners := owners_of(name):
        return (
            f"A baseline's option goes in its name, as in {owners[0]}:{name}={value.rstrip(')')}."
        )
    with contextlib.suppress(GoiaError):
        return f"For the scenario's field, write --set {quoted(f'{field_name(name)}={value}')}."
    return None


def why_no_policy(file: Path) -> GoiaError:
    """For a path that is neither a folder nor a zip file."""
    if not file.exists():
        beside = [
            each.name for each in file.parent.glob("[!.]*") if not each.suffix or each.is_dir()
        ]
        advice = suggest(file.name[:80], beside)
        if file.with_name(f"{file.name}.zip").is_file():
            advice = f"Did you mean {file.name + '.zip'!r}?"
        if not advice.endswith("?"):
            advice = "Check the path."
        return GoiaError(f"There is no file or folder {file}. {advice}")
    if is_run(file.parent) and file.suffix in (".json", ".npz", ".csv", ".png", ".pdf"):
        return GoiaError(f"{file} is a part of a run. Name its folder, {quoted(file.parent)}.")
    fact = next(
        (fact for suffixes, fact in _OF_FILES.items() if file.suffix.lower() in suffixes),
        "is not a policy. Name a run's folder, a model's .zip, or FILE.py:NAME",
    )
    return GoiaError(f"{file} {fact}.")
