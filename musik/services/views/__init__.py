"""Other ways to write a process: timers, coroutines and SimPy."""
