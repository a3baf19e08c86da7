"""Signing up, renewing and ending subscriptions."""
