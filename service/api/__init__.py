"""The routes. Each module here with a `blueprint` is served."""
