"""Simulated books, each with the truth that a method should recover."""
