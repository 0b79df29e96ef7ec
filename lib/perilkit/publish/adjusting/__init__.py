"""The reports on adjusters' reports and the cost by item."""
