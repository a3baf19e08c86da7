"""Finds the truth: turns evidence into statuses, bookings, cases and reversals."""
