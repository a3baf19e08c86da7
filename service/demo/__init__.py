"""`strex-billing demo`: the real service against the sandbox."""
