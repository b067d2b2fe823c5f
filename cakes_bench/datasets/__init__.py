"""Data sets: finding or fetching them, splitting off queries, scaling them, and their exact answers."""
