"""A sweep's progress bar, on a terminal or in a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from musik.analysis.bar import clock, terminal_bar

Show = Callable[[float | None, str], None]

_EVERY = 0.2  # seconds


@contextlib.contextmanager
def progress_bar(wanted: bool) -> Iterator[Callable[[int, int, int], None]]:
    """A function of the runs that have ended, those in all, and those that have failed."""
    began, shown, first = time.monotonic(), -_EVERY, None

    def report(ended: int, total: int, failed: int) -> None:
        nonlocal shown, first
        first, seconds = ended if first is None else first, time.monotonic() - began
        if show is not None and seconds >= shown + _EVERY:
            shown, parts = seconds, [f"{ended:,}/{total:,} runs", *[f"{failed:,} failed"] * bool(failed)]
            if ended > first:
                parts.append(f"{clock((total - ended) * seconds / (ended - first))} left")
            show(ended / total, "  ".join(parts))

    with contextlib.nullcontext() if not wanted else _notebook_bar() if _in_notebook() else terminal_bar() as show:
        yield report


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextlib.contextmanager
def _notebook_bar() -> Iterator[Show]:
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def show(share: float | None, text: str) -> None:
        handle.update({"text/plain": text, "text/html": f'<progress value="{share}"></progress> {text}'}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)
