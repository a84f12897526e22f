"""Time one model under many sets of options, and confirm that its results stay the same."""

import contextlib
import csv
import itertools
import math
import os
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from musik.analysis.outcome import Mismatch, Outcome
from musik.model import Model
from musik.options import Options
from musik.services.errors import ModelError
from musik.simulation import run
from musik.transport.base import RunError


@dataclass
class Row:
    """The runs under one set of options. The figures are medians, and set-up is not counted."""

    options: dict[str, Any]
    times: list[float] = field(default_factory=list)
    committed: int = 0
    executed: int = 0  # this and the next over all the runs
    rolled_back: int = 0
    speedup: float = math.nan
    mismatch: Mismatch | None = None
    error: str | None = None

    @property
    def ranks(self) -> int:
        return int(self.options["ranks"])

    @property
    def sound(self) -> bool:
        """Whether every run ended, with the results of the first run on one rank."""
        return self.mismatch is None and self.error is None

    @property
    def seconds(self) -> float:
        return statistics.median(self.times) if self.times else math.nan

    def figures(self) -> dict[str, float]:
        """The row as plain data."""
        return {
            "committed": self.committed,
            "seconds": self.seconds,
            "least_seconds": min(self.times, default=math.nan),
            "most_seconds": max(self.times, default=math.nan),
            "events_per_second": self.committed / self.seconds,
            "speedup": self.speedup,
            "efficiency": self.speedup / self.ranks,
            "rolled_back_share": self.rolled_back / max(self.executed, 1),
            "same_results": self.sound,
        }


def combinations(choices: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    """One rank, as the baseline, and then each combination of the choices that has more."""
    choices = {name: list(dict.fromkeys(values)) for name, values in choices.items()}
    every = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    for options in every:
        Options.given(options)  # refuse a bad value now, not after the runs before it
    return [{"ranks": 1}, *(options for options in every if options["ranks"] != 1)]


def compare(
    model: Model,
    until: float,
    plan: Sequence[dict[str, object]],
    repeat: int,
    progress: Callable[[int, int, dict[str, object]], None] = lambda done, runs, options: None,
) -> list[Row]:
    """Run each set of options in `plan`, of which the first is the baseline, `repeat` times.

    The sets take turns, so that a slow spell of the machine falls on all alike. A failure of the baseline is raised;
    any other is kept in its row.
    """
    rows = [Row(options) for options in plan]
    expected = None
    for done, row in enumerate(rows * repeat):
        if not row.sound:
            continue
        progress(done, len(rows) * repeat, row.options)
        try:
            with silenced():
                result = run(model, until, **row.options)
        except (ModelError, RunError) as error:
            if expected is None:
                raise
            row.error = str(error)
            continue
        outcome = Outcome(result)
        expected = expected or outcome
        row.mismatch = expected.mismatch(outcome)
        row.times.append(max(result.stats.run_seconds, 1e-9))
        row.committed = result.stats.committed
        row.executed += result.stats.executed
        row.rolled_back += result.stats.rolled_back
    for row in rows:
        row.speedup = rows[0].seconds / row.seconds
    return rows


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop what a model prints, which would otherwise come once for each of many runs."""
    with open(os.devnull, "w", encoding="utf-8") as nowhere, contextlib.redirect_stdout(nowhere):
        yield


def best(rows: Sequence[Row]) -> Row | None:
    """The fastest row whose results can be trusted."""
    return min((row for row in rows if row.sound), key=lambda row: row.seconds, default=None)


def option_names(rows: Sequence[Row]) -> list[str]:
    """The options that any row sets, `ranks` first."""
    return list(dict.fromkeys(name for row in rows for name in row.options))


def write_csv(rows: Sequence[Row], path: str) -> None:
    """Write a line for each row: its options, then its figures."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*option_names(rows), *rows[0].figures()])
        writer.writeheader()
        for row in rows:
            writer.writerow(row.options | {name: value for name, value in row.figures().items() if value == value})


def draw(rows: Sequence[Row], path: str) -> None:
    """Plot speed-up against ranks, with a line for each combination of the other options."""
    from matplotlib.figure import Figure

    lines: dict[str, list[Row]] = {}
    for row in sorted((row for row in rows[1:] if row.sound), key=lambda row: row.ranks):
        label = ", ".join(f"{name}={value}" for name, value in row.options.items() if name != "ranks")
        lines.setdefault(label or "the model's own flags", [rows[0]]).append(row)
    ranks = sorted({row.ranks for row in rows})
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(ranks, ranks, linestyle=":", color="grey", label="ideal")
    for (label, line), marker in zip(lines.items(), itertools.cycle("osD^v")):
        below = [row.speedup * (1 - row.seconds / max(row.times)) for row in line]
        above = [row.speedup * (row.seconds / min(row.times) - 1) for row in line]
        x, y = [row.ranks for row in line], [row.speedup for row in line]
        axes.errorbar(x, y, yerr=[below, above], marker=marker, capsize=3, label=label)
    axes.set(xlabel="ranks", ylabel="speed-up over one rank", xticks=ranks, ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=150)
