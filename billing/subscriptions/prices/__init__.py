"""What a period costs, and how that is changed."""
