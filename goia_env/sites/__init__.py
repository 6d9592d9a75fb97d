"""Real sites: survey a building once at signal level, and simulate on what was found."""

from goia_env._scenario.site import Site
from goia_env.sites._hall import Hall
from goia_env.sites._paths import Paths
from goia_env.sites._sionna import SionnaScene
from goia_env.sites._survey import survey

__all__ = ["Hall", "Paths", "SionnaScene", "Site", "survey"]
