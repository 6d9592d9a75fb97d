"""Parses a policy spec, LABEL=POLICY@MODELS. A path that exists is never split."""

import os
import re

from baselines import BASELINES
from baselines._names import baseline_name


def parse_policy_spec(text: str) -> tuple[str | None, str, str | None]:
    """Split LABEL=POLICY@MODELS into its parts, of which the first and last may be None.

    The = of goia:theta=0.5 starts no label.
    """
    policy, models = _split_models(text)
    label, equals, rest = text.partition("=")
    is_option = ":" in label and baseline_name(label) in BASELINES
    in_a_path = _exists(policy) or _exists(os.path.dirname(label).rstrip("/"))  # noqa: PTH120
    if not (label and equals and rest) or is_option or in_a_path or "=" not in policy:
        return None, policy, models
    return label, *_split_models(rest)


def _split_models(text: str) -> tuple[str, str | None]:
    """Split POLICY@MODELS into its two parts; MODELS is None if there is no @ or `text` is a path.

    Split at the first @ that an existing file follows, else at the last.
    """
    splits = [(text[: at.start()], text[at.end() :]) for at in re.finditer("(?<=.)@", text)]
    if not splits or _exists(text):
        return text, None
    return next((split for split in splits if _exists(split[1])), splits[-1])


def _exists(text: str) -> bool:
    """Return whether a path, or the file of FILE.py:NAME, exists. Overlong names do not raise."""
    file = re.sub(r"(?i)(?<=\.py):\w+$", "", text)
    return any(os.path.exists(os.path.expanduser(each)) for each in (text, file))  # noqa: PTH110, PTH111
