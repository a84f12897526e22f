"""The parts of Time Warp: history, state saving, cancellation and throttling."""
