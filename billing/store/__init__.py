"""The database: the only state and the only queue."""
