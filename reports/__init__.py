"""Tells finance what happened. Reads only."""
