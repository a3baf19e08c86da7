"""From lines to outcomes, with nothing written."""
