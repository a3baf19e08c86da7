"""Telling people, once, when something has gone wrong and when it is over."""
