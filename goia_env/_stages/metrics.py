"""A user's own figures."""

from goia_env._compiled.jit import Ints
from goia_env._models.host import Host, checked
from goia_env._stages.figures import FIGURES
from goia_env._stages.plan import Plan
from goia_env._support.errors import ModelError

# Keys that the audit, Gymnasium or Stable-Baselines3 may put in `info`.
_RESERVED = (
    *("peb_misses", "rate_misses", "squared_peb_m2", "squared_error_m2"),
    *("final_obs", "final_info", "episode", "terminal_observation", "TimeLimit.truncated"),
)


def declare(plan: Plan) -> None:
    for name in plan.models.metrics or ():
        if not isinstance(name, str) or not name.strip() or name.startswith("_"):
            raise ModelError(f"A metric needs a name without a leading underscore, not {name!r}.")
        if name in (*FIGURES, *plan.counts, *plan.amounts, *_RESERVED):
            raise ModelError(f"The name {name!r} is taken. Give your metric another one.")
        plan.amounts[name] = f"metrics.{name}"
    if plan.models.metrics:
        plan.close.append(_ask_models)


def _ask_models(host: Host, worlds: Ints) -> None:
    for stage in (f"metrics.{name}" for name in host.models.metrics or ()):
        getattr(host.state, stage)[worlds] = checked(stage, host.call(stage, worlds), worlds.shape)
