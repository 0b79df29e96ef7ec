"""The reports on how a claims book was read and joined."""
