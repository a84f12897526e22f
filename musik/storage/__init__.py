"""Checkpoints, run folders and exports, as plain data. Nothing here knows a rank."""
