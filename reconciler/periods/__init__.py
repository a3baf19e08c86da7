"""Months: what is still open in one, and closing it."""
