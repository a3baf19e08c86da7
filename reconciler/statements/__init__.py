"""Matching a gateway's statement against our payments."""
