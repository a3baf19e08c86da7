"""LINK Mobility's SMS REST API."""
