"""Advice that both the library and the argument parser give, so it imports nothing slow."""

OWN_MODELS_HINT = (
    "To compare models, give each policy its own: goia goia@FILE.py:NAME on the command line, or "
    "['goia', ('goia', MODELS)] in Python."
)
PREDICT = "predict(observation, state, episode_start, deterministic)"


def owners_of(option: str) -> list[str]:
    """The baselines that have an option."""
    from baselines import BASELINES

    return [name for name, kind in BASELINES.items() if option in kind._axes]
