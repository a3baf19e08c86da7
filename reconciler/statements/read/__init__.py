"""From a file to lines."""
