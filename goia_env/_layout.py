"""Stored pickles, such as a model's `policy_kwargs`, name the layout here."""

from goia_env._frame.layout import ObservationLayout

__all__ = ["ObservationLayout"]
