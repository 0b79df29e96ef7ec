"""Hail sizes as they are published: grids in tables or rasters, and reports from the ground."""
