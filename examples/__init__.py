"""Models that run by name, as in `musik run phold`."""
