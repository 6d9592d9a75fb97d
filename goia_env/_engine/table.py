"""The figures, in the order in which they are reported."""

import numpy as np

from goia_env._stages.figures import Figure

FIGURES = {
    figure.name: figure
    for figure in (
        Figure("voi", "VoI per frame", "voi"),
        Figure("twin_voi", "twin's mean V", "twin_voi", shown=lambda s: s.voi_model == "drift"),
        Figure("reward", "reward per frame", "reward", shown=lambda _: False),
        Figure(
            "pull_access_rate",
            "pull access rate",
            lambda info: info["scheduled"] / np.maximum(info["successes"], 1),
            lambda info: info["successes"] > 0,
            "share",
        ),
        Figure("push_success_rate", "push success rate", "successes", "attempts", "share"),
        Figure(
            "comm_limited_share",
            "share with Q_com ≥ Q_loc",
            "comm_limited",
            "successes",
            "share",
            shown=lambda _: False,
        ),
        Figure("peb_miss_rate", "PEB misses", "peb_misses", "scheduled", "share"),
        Figure("rate_miss_rate", "rate misses", "rate_misses", "scheduled", "share"),
    )
}
