"""Adjusters' reports: reading them, reconciling them with payments, and cost by item."""
