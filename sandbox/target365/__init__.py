"""Target365, from its REST guide."""
