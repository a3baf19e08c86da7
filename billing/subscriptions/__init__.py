"""Recurring charges. A renewal goes from `runs` to `renewing`, and its result to `following`."""
