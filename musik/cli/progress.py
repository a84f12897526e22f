"""Progress on standard error, when that is a terminal."""

import contextlib
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator

from musik.result import Progress
from musik.transport.environment import launched_rank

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
            parts.append(f"{_clock((self.until - time) * seconds / (time - then.time))} left")
        return time / self.until if bounded else None, "  ".join(parts)


@contextlib.contextmanager
def run_progress(until: float) -> Iterator[Callable[[Progress], None] | None]:
    """The `progress` argument of `Simulation.run`: None where nobody is watching."""
    gauge = Gauge(until)
    with _bar() as show:
        yield None if show is None else lambda report: show(*gauge.read(report))


@contextlib.contextmanager
def step_progress() -> Iterator[Callable[[int, int, str], None]]:
    """For a command of many runs: a function of the steps done, the steps in all, and the step now under way."""
    with _bar() as show:
        yield lambda done, steps, what: show(done / steps, f"{done + 1}/{steps} {what}") if show else None


@contextlib.contextmanager
def _bar() -> Iterator[Callable[[float | None, str], None] | None]:
    if launched_rank() or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def row(share: float | None, text: str) -> Table:
        grid = Table.grid(padding=(0, 2))
        grid.add_column()
        grid.add_column(no_wrap=True)
        width = max(5, min(30, console.width - 68))
        grid.add_row(ProgressBar(total=None if share is None else 1, completed=share or 0, width=width), Text(text))
        return grid

    console = Console(file=sys.stderr)
    # No refreshing thread: it would compete with the run. Prints go above the bar only if they are bound for it.
    with Live(
        row(None, "starting"), console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as live:
        live.refresh()
        yield lambda share, text: live.update(row(share, text), refresh=True)


def _short(number: float) -> str:
    if number >= 1e6:
        return f"{number / 1e6:.2f}M"
    return f"{number / 1e3:.1f}k" if number >= 1e3 else f"{number:.0f}"


def _clock(seconds: float) -> str:
    if seconds >= 100 * 3600:
        return "days"
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
