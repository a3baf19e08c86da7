"""The two libraries that write the file. The fast one has no build for some platforms, so it is an extra."""
