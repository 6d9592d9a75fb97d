"""Users' own models: what they see, and how they are called."""

from goia_env._models.interface import Models, Outcome, Requests
from goia_env._models.trace import TraceTraffic

__all__ = ["Models", "Outcome", "Requests", "TraceTraffic"]  # stored pickles name them here
