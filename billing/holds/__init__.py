"""Stopping many charges at once, and letting them go on."""
