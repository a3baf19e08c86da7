"""The vendors, simulated on their real wire protocols. Shares no code with the service."""
