"""Everything that knows a vendor's field names and codes."""
