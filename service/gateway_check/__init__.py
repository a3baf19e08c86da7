"""Trying a new gateway account on its owner's own phone."""
