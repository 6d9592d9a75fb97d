"""Advice that both the library and the argument parser give, the latter without any import."""

OWN_MODELS_HINT = (
    "To compare models, give each policy its own: goia goia@FILE.py:NAME on the command line, or "
    "['goia', ('goia', MODELS)] in Python."
)
