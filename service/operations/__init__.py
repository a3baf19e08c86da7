"""Running the service: heartbeats, metrics, checks, backups and erasure."""
