"""The durable inbox: callbacks are committed raw, answered, and matched afterwards."""
