"""Re-exports `Sweep`, so that pickles from version 0.1.0, which name this module, still load."""

from goia_lab._sweep.results import Sweep

__all__ = ["Sweep"]
