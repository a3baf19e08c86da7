"""The rules, as pure functions. They have no database and no clock."""
