"""Subscribers who come in a file, and undoing that."""
