"""The reports on years of storms, their reinsurance and their premium."""
