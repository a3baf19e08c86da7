"""Recurring charges."""
