"""What stands on one rank: output, results and faults that no rollback can take back."""

from __future__ import annotations

import bisect
import operator
from typing import Any

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel
from musik.services.errors import Fault
from musik.services.phases import INIT

Row = tuple[float, int, int, str | None, Any]  # time, step, process, kind (None for a print), fields or text
ROW_ORDER = operator.itemgetter(0, 1, 2)


class Committed:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.rows: list[Row] = []  # in no order
        self.results: dict[int, object] = {}  # of processes that have terminated
        self.readings: list[bytes] = []  # of their monitors
        self.fault: Fault | None = None  # the first
        self.latest: Instant = INIT  # of an event
        self.reached: Instant = INIT  # of anything else: a birth, a drop, a publication

    def reach(self, at: Instant) -> None:
        if instants.before(self.reached, at):
            self.reached = at

    def fail(self, fault: Fault) -> None:
        """Take a fault, and end the run as soon as no earlier one can turn up."""
        if self.fault is None or fault.order < self.fault.order:
            self.fault = fault
            self.kernel.end_at(instants.earlier(self.kernel.horizon, fault.horizon))

    def take_rows(self, end: Instant) -> list[Row]:
        """Remove and return, in order, the output of the steps before an instant."""
        self.rows.sort(key=ROW_ORDER)
        count = bisect.bisect_left(self.rows, (end[0], instants.step_of(end)), key=ROW_ORDER)
        taken, self.rows = self.rows[:count], self.rows[count:]
        return taken
