"""The configuration. `service` has its top level, and `file` reads it."""
