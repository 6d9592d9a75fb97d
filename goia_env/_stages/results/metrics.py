"""A user's own metrics."""

from goia_env._compiled.jit import Floats, Ints
from goia_env._frame.kernels import Out
from goia_env._frame.metrics import METRICS
from goia_env._frame.plan import Kind, Plan
from goia_env._models.host import Host, checked
from goia_env._support.errors import ModelError

METRIC_PREFIX = "metrics."  # of its array, so that a metric may be named like any other array
# Keys that the audit, Gymnasium or Stable-Baselines3 may put in `info`.
_RESERVED = (
    *("peb_misses", "rate_misses", "squared_peb_m2", "squared_error_m2", "fix_misses", "located"),
    *("final_obs", "final_info", "episode", "terminal_observation", "TimeLimit.truncated"),
)


def declare(plan: Plan) -> None:
    """Add the user's metrics to `info`, after checking that their names are free."""
    taken = (*plan.of_kind(Kind.COUNT, Kind.AMOUNT), *_RESERVED)
    for name in plan.models.metrics or ():
        if not isinstance(name, str) or not name.strip() or name.startswith("_"):
            raise ModelError(f"A metric needs a name without a leading underscore, not {name!r}.")
        if name.partition(".")[0] in METRICS or name in taken:
            raise ModelError(f"The name {name!r} is taken. Give your metric another one.")
    if plan.models.metrics:
        keys = [f"{METRIC_PREFIX}{name}" for name in plan.models.metrics]
        plan.group("user_metrics", "a user's metric", keys)
        plan.close.append(_ask_models)


def _ask_models(host: Host, worlds: Ints, user_metrics: Out[Floats]) -> None:
    """Have each of the user's metrics measure the frame."""
    for name, values in zip(host.models.metrics or (), user_metrics, strict=True):
        stage = f"{METRIC_PREFIX}{name}"
        values[worlds] = checked(stage, host.call(stage, worlds), worlds.shape)
