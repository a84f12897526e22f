"""Going through a rank's processes at a pause, at a cost that does not count those that have left."""

from __future__ import annotations

import operator
from typing import TypeVar

from musik.core.kernel import Kernel, Process

P = TypeVar("P", bound=Process)

_SPARSE = 4  # places in the kernel for each process, from which a list of its own pays


class Residents:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.few: list[Process] | None = None  # while most places are empty: all that are here, and some that were

    def admit(self, process: P) -> P:
        """Note a process that is put in the kernel."""
        if self.few is not None:
            self.few.append(process)
            if len(self.few) > len(self.kernel.processes):
                self.few = None
        return process

    def __call__(self) -> list[Process]:
        """In the kernel's order."""
        if self.few is None:
            here = [process for process in self.kernel.processes if process is not None]
        else:
            here = sorted((process for process in self.few if process.index >= 0), key=operator.attrgetter("index"))
        # A bare process may put others in the kernel by itself.
        sparse = _SPARSE * len(here) < len(self.kernel.processes) and not self.kernel.checking
        self.few = list(here) if sparse else None
        return here
