"""From outcomes to stored lines, evidence and cases."""
