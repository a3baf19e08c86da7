"""The `strex-billing` command."""
