"""The reports on an event's cost."""
