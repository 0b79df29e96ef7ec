"""The reports on pricing models and rate tables."""
