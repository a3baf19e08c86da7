"""Target365, also sold as Strex Connect."""
