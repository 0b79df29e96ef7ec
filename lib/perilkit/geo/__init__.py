"""The gust, the rain or the hail at each place, from weather stations, observers' reports or gridded files.

The steps, in the order that data flows:

    settings        `FootprintSettings`, the options
    sources         what kind of weather was given
    windows         the periods asked for, and whether the data cover them
    places          the rows that want a value: by their coordinates, their code or their zone
    periods         the rows of each period: those of its event, and those in force
    from_stations   a period's readings, checked and interpolated to the places
    from_grids      a period's steps of a grid, read at the places' cells
    from_hail       hail in the places' cells, or reported within a radius
    from_lists      the values of listed communes or postcodes; `sparse_source` serves this step and the last
    rows            each row's value, and the rows left empty
    exposure        policies and sums insured by band, and those not placed
    footprints      `footprint` runs these steps

What they share, with each other and with the wind and hail models:

    sphere          distances on the Earth
    measures        gust, rain and hail: units, names and plausible values
    columns         columns under vague names; `coordinates` reads lat and lon
    postcodes       La Poste's file and its like; `geocoding` looks rows up in it
    zones           outlines, which `outline_files` reads from GeoJSON, shapefiles and GeoPackage
    hail/           grids of hail sizes, and observers' reports
    grids/          NetCDF, GRIB and GeoTIFF files, and the rain of each of their steps
    readings/       tables of station readings; inverse distance and kriging
"""

from perilkit.geo.footprints import Footprint, footprint
from perilkit.geo.settings import FootprintSettings

__all__ = ["Footprint", "FootprintSettings", "footprint"]
