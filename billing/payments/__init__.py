"""Payments: the intent, the call to the gateway, and the evidence of what became of it."""
