"""Cases: what a person has to look at."""
