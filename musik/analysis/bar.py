"""A progress bar on standard error, when that is a terminal."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator

from musik.transport.environment import launched_rank


@contextlib.contextmanager
def terminal_bar() -> Iterator[Callable[[float | None, str], None] | None]:
    """A function of the share done and a line of text, or None where nobody is watching."""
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


def clock(seconds: float) -> str:
    if seconds >= 100 * 3600:
        return "days"
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
