"""Places on the Earth: the gust or the rain at each, from stations or grids."""

from perilkit.geo.footprints import Footprint, footprint
from perilkit.geo.settings import FootprintSettings

__all__ = ["Footprint", "FootprintSettings", "footprint"]
