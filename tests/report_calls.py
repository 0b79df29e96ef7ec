"""A call of every command that writes a report, on small simulated files."""
