"""An import path for `ObservationLayout` that pickles, such as saved policies, refer to."""

from goia_env._frame.layout import ObservationLayout

__all__ = ["ObservationLayout"]
