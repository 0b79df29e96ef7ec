"""The reports on footprints and the losses that they cause."""
