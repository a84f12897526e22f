"""`Study`: the runs of a sweep, and what can be said from them."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from musik.analysis.sweep.designs import COLUMNS, Design, describe, plain, text_of
from musik.analysis.sweep.intervals import check_confidence, interval
from musik.analysis.sweep.job import Course
from musik.analysis.sweep.schedule import Ledger, whole
from musik.state import survey

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.figure import Figure

Row = dict[str, Any]
Follow = Callable[[int, "Executor | None"], tuple[list[float], list[list[Course]]]]
"""Makes the runs again, with no warm-up. It gives that many times, and the courses of each design."""

_MOST_SHOWN = 60  # rows in a notebook
_MOST_TOLD = 5  # failures, or imprecise designs
_MOST_POINTS = 10_000


class Study:
    """The outcome of a `sweep`. Its tables are lists of dicts, ready for a data frame. Do not make one yourself.

    Attributes:
        runs: A row for each run that finished: the varied parameters, `seed`, and each measure. A measure that has the
            name of one of those is called `NAME (measured)` here.
        failures: For each run that raised or died: its `parameters`, `seed`, `error` and `traceback`, and a `command`
            for the shell that repeats it.
        imprecise: The parameters and `measure` of each that was not precise enough after `max_replications`.
    """

    def __init__(self, ledgers: list[Ledger], seeds: list[int], follow: Follow | None = None) -> None:
        self._ledgers, self._seeds, self._follow = ledgers, seeds, follow
        self._names = list(ledgers[0].design.parameters)
        self._measured = [ledger.runs(seeds) for ledger in ledgers]
        self._measures = list(dict.fromkeys(name for runs in self._measured for run in runs.values() for name in run))
        self.runs: list[Row] = list(self._runs(lambda design: design.parameters))
        self.failures: list[Row] = [
            {"parameters": dict(ledger.design.parameters), "seed": seed, **ledger.failed[seed]}
            for ledger in ledgers
            for seed in seeds[: ledger.wanted]
            if seed in ledger.failed
        ]
        self.imprecise: list[Row] = [
            ledger.design.parameters | {"measure": name} for ledger in ledgers for name in ledger.imprecise
        ]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open the last sweep that had this folder as its `out`, finished or not, and run nothing.

        The value of a parameter that was no number, text, truth or None comes back as text.

        Raises:
            ValueError: The folder is not a study, is damaged, or is from a later release.
        """
        from musik.analysis.sweep import keeping

        return cls(*keeping.read(Path(path).expanduser()))

    def summary(self, confidence: float = 0.95) -> list[Row]:
        """A row for each design and measure: the parameters, `measure`, `mean`, `low`, `high` and `replications`.

        `low` and `high` bound Student's t interval, and are NaN with fewer than two replications. `missing` counts the
        runs that are not among the `replications`, as they failed, or gave no number for the measure.
        """
        return self._summary(confidence, lambda design: design.parameters)

    def difference(
        self, first: Mapping[str, object], second: Mapping[str, object], confidence: float = 0.95
    ) -> list[Row]:
        """The first setting less the second, seed by seed, as in `difference({"staff": 3}, {"staff": 2})`.

        The rows are those of `summary`, for each combination of the parameters that the settings do not name.
        """
        confidence, ones, others = check_confidence(confidence), self._having(first), self._having(second)
        if first.keys() != second.keys():
            raise ValueError(f"the settings {first} and {second} must name the same parameters")
        rows = []
        for rest in (rest for rest in ones if rest in others):
            one, other = self._ledgers[ones[rest]], self._ledgers[others[rest]]
            seeds = self._seeds[: min(one.wanted, other.wanted)]
            parameters = {name: value for name, value in one.design.parameters.items() if name not in first}
            for name in self._measures:
                pairs = zip(_column(one, seeds, name), _column(other, seeds, name), strict=True)
                rows.append(parameters | _figures(name, [a - b for a, b in pairs], confidence))
        if not ones.keys() & others.keys():
            raise ValueError(f"no two designs differ only by {first} and {second}; name the other parameters too")
        return rows

    def write_csv(self, path: str | os.PathLike[str], *, runs: bool = False, confidence: float = 0.95) -> None:
        """Write the summary, or the `runs`. A NaN is an empty cell."""
        from musik.storage import places, tables

        places.refuse_stored(path)
        rows = list(self._runs(_labels)) if runs else self._summary(confidence, _labels)
        columns = [*self._names, *(["seed", *map(self._column_for, self._measures)] if runs else COLUMNS)]
        known = ({name: value for name, value in row.items() if value == value} for row in rows)
        tables.write_rows(columns, known, Path(path).expanduser())

    def plot(
        self,
        measure: str | None = None,
        against: str | None = None,
        *,
        path: str | os.PathLike[str] | None = None,
        confidence: float = 0.95,
    ) -> Figure:
        """Draw a measure's mean and interval against a parameter, with a line for each combination of the others.

        Args:
            measure: By default each has a panel.
            against: By default, the first that was varied.
            path: A file to save the picture in.
        """
        from musik.analysis.sweep import plots

        if not self._names:
            raise ValueError("no parameter was varied, so there is nothing to plot against; see summary()")
        against = self._names[0] if against is None else _one_of(against, self._names, "varied parameter")
        measures = self._measures if measure is None else [_one_of(measure, self._measures, "measure")]
        return plots.bands(self._summary(confidence, _labels), self._names, measures, against, confidence, path)

    def plot_warm_up(
        self,
        monitor: str | None = None,
        *,
        path: str | os.PathLike[str] | None = None,
        points: int = 100,
        window: int = 5,
        executor: Executor | None = None,
    ) -> Figure:
        """Make the runs again with no warm-up, and draw a monitor's mean over time, by Welch's method.

        A warm-up is long enough if the lines are level from there on.

        Args:
            monitor: By default each has a panel.
            path: A file to save the picture in.
            points: The number of equal spells into which the time is cut.
            window: A point pools the runs over its spell, and over this many on each side.
            executor: As for `sweep`.
        """
        from musik.analysis.sweep import plots

        if self._follow is None:
            raise ValueError("a study that was loaded has no model to run; call `sweep` again, with the same out")
        points, window = whole("points", points, 2, _MOST_POINTS), whole("window", window, 0, _MOST_POINTS)
        if monitor is not None:
            _one_of(monitor, self._measures, "monitor")
        times, courses = self._follow(points, executor)
        monitors = list(dict.fromkeys(name for runs in courses for course in runs for name in course))
        if not monitors:
            raise ValueError("the model has no monitors to follow; give it a Tally or a Level")
        monitors = monitors if monitor is None else [_one_of(monitor, monitors, "monitor")]
        labels = [describe(ledger.design.labels) if self._names else "" for ledger in self._ledgers]
        return plots.warm_up(times, list(zip(labels, courses, strict=True)), monitors, window, path)

    def _column_for(self, measure: str) -> str:
        return f"{measure} (measured)" if measure == "seed" or measure in self._names else measure

    def _runs(self, parameters: Callable[[Design], Mapping[str, object]]) -> Iterator[Row]:
        columns = {name: self._column_for(name) for name in self._measures}
        for ledger, runs in zip(self._ledgers, self._measured, strict=True):
            for seed, run in runs.items():
                measures = {column: run.get(name, math.nan) for name, column in columns.items()}
                yield {**parameters(ledger.design), "seed": seed, **measures}

    def _summary(self, confidence: float, parameters: Callable[[Design], Mapping[str, object]]) -> list[Row]:
        confidence = check_confidence(confidence)
        return [
            {**parameters(each.design), **_figures(name, _column(each, self._seeds[: each.wanted], name), confidence)}
            for each in self._ledgers
            for name in self._measures
        ]

    def _having(self, setting: Mapping[str, object]) -> dict[str, int]:
        """The places of the designs that have a setting, by their other parameters."""
        if not isinstance(setting, Mapping) or not setting:
            raise ValueError(f"a setting is a dict of parameters, such as {{'staff': 3}}, not {setting!r}")
        for name in setting:
            _one_of(name, self._names, "varied parameter")
        found = {
            repr([label for name, label in design.labels.items() if name not in setting]): place
            for place, design in enumerate(ledger.design for ledger in self._ledgers)
            if all(_is_value(plain(value), design, name) for name, value in setting.items())
        }
        if not found:
            tried = dict.fromkeys(describe({n: each.design.labels[n] for n in setting}) for each in self._ledgers)
            raise ValueError(f"no design has {describe(setting)}; there are {_some(list(tried), '; ')}")
        return found

    def _troubles(self) -> list[str]:
        """A paragraph on the runs that are missing, and one on precision, where there is anything to say."""
        wanted, told = sum(ledger.wanted for ledger in self._ledgers), []
        failed = [(each, seed) for each in self._ledgers for seed in self._seeds[: each.wanted] if seed in each.failed]
        if failed:
            reports = [report(*each, with_traceback=each is failed[0]) for each in failed[: _MOST_TOLD + 1]]
            more = [f"and {len(failed) - _MOST_TOLD:,} more"] * (len(failed) > _MOST_TOLD)
            start = f"{len(failed):,} of {wanted:,} runs failed, so the summary is missing them"
            told.append("\n".join([start, *reports[:_MOST_TOLD], *more]))
        if unmade := wanted - len(self.runs) - len(failed):
            told.append(f"{unmade:,} of {wanted:,} runs have not been made, so the summary is missing them")
        if short := [each for each in self._ledgers if each.imprecise]:
            where = _some([f"{', '.join(each.imprecise)} at {describe(each.design.labels)}" for each in short], "; ")
            cure = "raise max_replications (--max-replications), or make the runs longer"
            told.append(f"the precision was not reached in {short[0].wanted:,} replications, for {where}; {cure}")
        return told

    def _table(self, confidence: float) -> list[list[str]]:
        """The summary as text, below its header."""
        rows = self._summary(confidence, _labels)
        columns = [*self._names, *COLUMNS[: None if any(row["missing"] for row in rows) else -1]]
        figures = ("mean", "low", "high")
        return [columns, *([f"{row[n]:.6g}" if n in figures else str(row[n]) for n in columns] for row in rows)]

    def _repr_html_(self) -> str:
        from musik.notebook import study_table

        header, *rows = self._table(0.95)
        notes = [
            f"{len(self.runs):,} runs, with 95% intervals",
            *(text.partition("\n")[0] for text in self._troubles()),
        ]
        notes += [f"summary() has {len(rows) - _MOST_SHOWN:,} more rows"] * (len(rows) > _MOST_SHOWN)
        return study_table(header, rows[:_MOST_SHOWN], notes)

    def __repr__(self) -> str:
        missing = sum(ledger.wanted for ledger in self._ledgers) - len(self.runs)
        designs = f"{len(self._ledgers):,} design{'s' * (len(self._ledgers) != 1)}"
        return f"<Study: {len(self.runs):,} runs of {designs}" + (f", {missing:,} missing>" if missing else ">")

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_follow": None}


def report(ledger: Ledger, seed: int, with_traceback: bool) -> str:
    """A few lines on a run that failed."""
    failure = ledger.failed[seed]
    lines = [failure["error"], failure["traceback"] * with_traceback]
    lines.append(failure["command"] and f"To repeat it: {failure['command']}")
    who = describe(ledger.design.labels | {"seed": seed})
    return f"{who}:\n" + textwrap.indent("\n".join(filter(None, lines)), "  ")


def _labels(design: Design) -> Mapping[str, object]:
    return design.labels


def _column(ledger: Ledger, seeds: Iterable[int], measure: str) -> list[float]:
    return [ledger.measured.get(seed, {}).get(measure, math.nan) for seed in seeds]


def _figures(measure: str, values: list[float], confidence: float) -> Row:
    mean, half_width, size = interval(values, confidence)
    figures = measure, mean, mean - half_width, mean + half_width, size, len(values) - size
    return dict(zip(COLUMNS, figures, strict=True))


def _is_value(value: object, design: Design, name: str) -> bool:
    own = design.parameters[name]
    if type(value) in survey.SCALARS and value == design.labels[name]:
        return True
    if type(value) is float and type(own) is float:  # 0.3 is to find the third of `numpy.arange(0.1, 1, 0.1)`
        return math.isclose(value, own, rel_tol=1e-14)
    if type(own) is str and type(value) not in survey.SCALARS:  # as a study that was loaded has it
        return text_of(value) == own
    return value is own or (value == own) is True  # arrays give no one answer


def _one_of(name: str, names: list[str], what: str) -> str:
    if name not in names:
        raise ValueError(f"there is no {what} {name!r}; the study has {', '.join(names) or 'none'}")
    return name


def _some(texts: list[str], separator: str) -> str:
    more = f" and {len(texts) - _MOST_TOLD:,} more" if len(texts) > _MOST_TOLD else ""
    return separator.join(texts[:_MOST_TOLD]) + more
