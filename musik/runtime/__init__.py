"""Conducting a run over its ranks: the engine, a rank and its loop, launching, signals, migration and telemetry."""
