"""Pickles of version 0.1.0 name `Sweep` here."""

from goia_lab._sweep.results import Sweep

__all__ = ["Sweep"]
