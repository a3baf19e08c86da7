"""Words that subscribers text to a short number, and the messages that they come in."""
