"""Checks the money: callbacks, polls, statements, payouts, months and the audit."""
