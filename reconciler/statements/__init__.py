"""A gateway's statement is read, matched and stored. `importing` takes the three steps."""
