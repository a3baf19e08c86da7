"""What finance books by hand, so that what a gateway owes can come to zero."""
