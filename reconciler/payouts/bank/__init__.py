"""Reading a bank's file."""
