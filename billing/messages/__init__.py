"""Free messages to subscribers."""
