"""Keeping Python's cyclic collector from work that finds nothing. Each setting is put back afterwards."""

import contextlib
import gc
from collections.abc import Iterator

_IMMORTALS = 1000  # Python 3.12 freezes some hundreds of objects by itself; a program that freezes has more
_YOUNG = 20_000  # more objects made than freed, at which it looks for cycles
_LARGE = 20_000  # objects of a set-up, from which the collector is spared them


class Garbage:
    """The collector during one simulation."""

    owed = False  # whether objects have been thawed, which Python does not count towards its next full collection

    def __init__(self) -> None:
        self.large = False
        if Garbage.owed and gc.isenabled():
            Garbage.owed = False
            gc.collect()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """For set-up."""
        with contextlib.ExitStack() as stack:
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
            yield
            self.large = gc.get_count()[0] >= _LARGE

    @contextlib.contextmanager
    def spared(self, speculative: bool) -> Iterator[None]:
        """For a run. Set-up's objects live to the end, and those of a `speculative` history come and go in waves."""
        with contextlib.ExitStack() as stack:
            if self.large and gc.get_freeze_count() <= _IMMORTALS:
                gc.freeze()
                stack.callback(gc.unfreeze)
                Garbage.owed = True
            thresholds = gc.get_threshold()
            if speculative and 0 < thresholds[0] < _YOUNG:
                gc.set_threshold(_YOUNG, *thresholds[1:])
                stack.callback(gc.set_threshold, *thresholds)
            yield
