"""NRS Gateway, for notices by SMS."""
