"""LINK Mobility, from its SMS REST API manual."""
