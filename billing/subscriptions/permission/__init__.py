"""What each subscriber has agreed to, stopped and paid for, and what may therefore be charged."""
