"""What people read, in English or Norwegian. The source is in English, and `nb.po` has the rest."""
