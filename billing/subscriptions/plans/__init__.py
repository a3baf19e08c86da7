"""Plans, their price changes, and the notices to subscribers."""
