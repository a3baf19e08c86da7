"""The reversal queue."""
