"""NTH OMNI, for notices by Viber and SMS."""
