"""The part of a result that must be the same in every run of a model."""

from collections.abc import Collection
from typing import NamedTuple

from musik.analysis.fingerprint import difference, fingerprint, fingerprints, first_change
from musik.result import Result


class Mismatch(NamedTuple):
    """What differs between two runs, what each gave, and the process whose value it is, if it is one."""

    what: str
    first: str
    second: str
    process: int | None = None


class Outcome:
    """A run's values, records, monitors and ending, frozen."""

    def __init__(self, result: Result, *, but: Collection[str] = ()) -> None:
        """Leave out the records of the kinds in `but`."""
        self.values = {process: fingerprint(value) for process, value in result.values.items()}
        rows = {f"records({kind!r})": fingerprint(result.records(kind)) for kind in result.kinds if kind not in but}
        ending = {"stats.committed": result.stats.committed, "time": result.time, "reason": result.reason}
        monitors = {
            f"monitors[{name!r}]": {
                pid: [each._asdict() for each in figures[pid]._readings] for pid in figures.processes
            }
            for name, figures in result.monitors.items()
        }
        self.whole = rows | fingerprints(monitors | ending)

    def mismatch(self, other: "Outcome") -> Mismatch | None:
        """The first difference from another outcome, if there is one."""
        for process in sorted(self.values | other.values):
            if found := difference(self.values.get(process), other.values.get(process)):
                return Mismatch(f"values[{process}]{found.path}", found.first, found.second, process)
        changed = first_change(self.whole, other.whole)
        return changed and Mismatch(changed.path, changed.first, changed.second)
