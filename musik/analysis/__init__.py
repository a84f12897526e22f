"""Judging runs: whether they are right, how fast they are, and why they are not faster."""
