"""The reports on claim-by-claim reserves."""
