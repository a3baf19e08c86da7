"""Each module here with a `blueprint` adds its pages, behind the sign-in."""
