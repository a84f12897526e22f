"""Progress on standard error, when that is a terminal."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator

from musik.analysis.bar import clock, terminal_bar
from musik.result import Progress

_RECENT = 20  # reports over which the rate and the time left are judged: a few seconds


class Gauge:
    """Reads a run's reports as the share done and a line of figures."""

    def __init__(self, until: float) -> None:
        self.until = until
        self.recent: deque[Progress] = deque(maxlen=_RECENT)

    def read(self, now: Progress) -> tuple[float | None, str]:
        """The share is None for a run with no end time."""
        self.recent.append(now)
        # Against an earlier report, not against zero: a resumed run did not start there.
        then = self.recent[0]
        time, seconds = min(now.time, self.until), now.seconds - then.seconds
        bounded = 0 < self.until < math.inf
        parts = [f"time {time:.6g}" + (f"/{self.until:g}" if bounded else "")]
        if seconds > 0:
            parts.append(f"{_short((now.committed - then.committed) / seconds)} events/s")
        parts.append(f"{now.rolled_back / max(now.executed, 1):.0%} rolled back")
        if bounded and seconds > 0 and time > then.time:
            parts.append(f"{clock((self.until - time) * seconds / (time - then.time))} left")
        return time / self.until if bounded else None, "  ".join(parts)


@contextlib.contextmanager
def run_progress(until: float) -> Iterator[Callable[[Progress], None] | None]:
    """The `progress` argument of `Simulation.run`: None where nobody is watching."""
    gauge = Gauge(until)
    with terminal_bar() as show:
        yield None if show is None else lambda report: show(*gauge.read(report))


@contextlib.contextmanager
def step_progress() -> Iterator[Callable[[int, int, str], None]]:
    """For a command of many runs: a function of the steps done, the steps in all, and the step now under way."""
    with terminal_bar() as show:
        yield lambda done, steps, what: show(done / steps, f"{done + 1}/{steps} {what}") if show else None


def _short(number: float) -> str:
    if number >= 1e6:
        return f"{number / 1e6:.2f}M"
    return f"{number / 1e3:.1f}k" if number >= 1e3 else f"{number:.0f}"
