"""Places on the Earth: grids, zones, interpolation and footprints."""
