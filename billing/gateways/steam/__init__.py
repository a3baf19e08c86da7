"""Steam Engine, for premium SMS in Finland."""
