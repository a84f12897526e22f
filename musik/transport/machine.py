"""What a waiting rank asks of the machine. machine.pxd has these inline."""

import time


def now() -> float:
    """Seconds, on the clock of `time.perf_counter`."""
    return time.perf_counter()


def relax() -> None:
    """Tell the processor that this is a spin."""


def check_signals() -> None:
    """Run the handlers of signals that have come, as the interpreter does by itself."""
