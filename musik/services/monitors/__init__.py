"""Monitors: what a process observes, and the figures that come of it."""
