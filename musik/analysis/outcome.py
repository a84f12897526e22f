"""The part of a result that must be the same in every run of a model."""

from collections.abc import Collection
from typing import NamedTuple

from musik.analysis.fingerprint import Fingerprint, difference, fingerprint
from musik.result import Result


class Mismatch(NamedTuple):
    """What differs between two runs, what each gave, and the process whose value it is, if it is one."""

    what: str
    first: str
    second: str
    process: int | None = None


class Outcome:
    """A run's values, records and ending, frozen."""

    def __init__(self, result: Result, *, but: Collection[str] = ()) -> None:
        """Leave out the records of the kinds in `but`."""
        self.values = {process: fingerprint(value) for process, value in result.values.items()}
        self.whole: dict[str, Fingerprint] = {
            **{
                f"records({kind!r})": fingerprint(list(result.records(kind)))
                for kind in result.kinds
                if kind not in but
            },
            "stats.committed": fingerprint(result.stats.committed),
            "time": fingerprint(result.time),
            "reason": fingerprint(result.reason),
        }

    def mismatch(self, other: "Outcome") -> Mismatch | None:
        """The first difference from another outcome, if there is one."""
        for process in sorted(self.values | other.values):
            if found := difference(self.values.get(process), other.values.get(process)):
                return Mismatch(f"values[{process}]{found.path}", found.first, found.second, process)
        for name in self.whole | other.whole:
            if found := difference(self.whole.get(name), other.whole.get(name)):
                return Mismatch(name + found.path, found.first, found.second)
        return None
