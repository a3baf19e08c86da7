"""Sending free messages, and finding out what became of them."""
