"""Steam Engine, from its manual for two-way SMS."""
