"""When a resumed run takes over a folder that has gone past its checkpoint.

It writes files of its own, and the index names them only once it has come as far, so a look at an early checkpoint cuts
nothing. If the folder has a result, the run must also have repeated it: one that went another way is another run.
"""

from __future__ import annotations

import dataclasses
import enum
import itertools
import types
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from musik.core.instants import Instant, step_of
from musik.services.committed import Row
from musik.storage import files, folder
from musik.storage.folder import Index, Segment

_ENDED = ("until", "drained", "stopped", "wall_limit")  # the reasons of an index that has a result
_ATOMS = (type(None), int, float, complex, str, bytes)


class Succession:
    """`theirs` is the index that the run found.

    Attributes:
        differs: Whether the run has turned out not to repeat it, which is final.
    """

    def __init__(self, path: Path, theirs: Index) -> None:
        self.path, self.theirs, self.differs = path, theirs, False
        self.end = _reached(theirs)
        self.said: set[bool] = set()

    def is_due(self, ours: Index, concluded: bool) -> bool:
        """Whether `ours` may replace it. A run has `concluded` if `ours` has the values of this very instant."""
        at = _reached(ours)
        if self.theirs["reason"] not in _ENDED:  # a model that was mended may end before the place where it failed
            return at >= self.end or ours["reason"] in ("drained", "stopped")
        if self.differs or at < self.end or (at == self.end and not concluded):
            return False
        alike = at == self.end and ours["reason"] == self.theirs["reason"]
        self.differs = not self._repeats_rows(ours) or (alike and not self._repeats_values(ours))
        return not self.differs

    def news(self) -> str:
        """Why a result was not entered, unless that has been said."""
        if self.differs in self.said:
            return ""
        self.said.add(self.differs)
        how = "other results than this run's" if self.differs else f"a run that went further, to time {self.end[0]:g}"
        return (
            f"{self.path} holds {how}, so this result is not entered there; "
            "to store it, give another out (--out), or overwrite=True (--overwrite)"
        )

    def _repeats_rows(self, ours: Index) -> bool:
        theirs, own = self.theirs["segments"], ours["segments"]
        sizes = {entry["file"]: entry["size"] for segment in own for entry in segment["records"]}
        entries = (entry for segment in theirs for entry in segment["records"])
        shared = {entry["file"]: min(entry["size"], sizes.get(entry["file"], 0)) for entry in entries}

        def rows(segments: list[Segment], kind: str) -> Iterator[Row]:
            return folder.Rows(self.path, ours["run"], segments, kind).in_full(shared)

        for kind in {kind for segment in (*theirs, *own) for kind in segment["kinds"]}:
            for old, new in itertools.zip_longest(rows(theirs, kind), rows(own, kind)):
                if old is None:
                    if new[:2] < (self.end[0], step_of(self.end)):
                        return False
                    break
                if new is None or old[:3] != new[:3] or _differ(old[4], new[4]):
                    return False
        return True

    def _repeats_values(self, ours: Index) -> bool:
        if ours["stats"]["committed"] != self.theirs["stats"]["committed"]:
            return False
        return not _differ(folder.read_values(self.path, self.theirs), folder.read_values(self.path, ours))


def _reached(index: Index) -> Instant:
    if "reached" in index:
        return files.instant(index["reached"])
    if index["reason"] == "until":
        return files.or_infinity(index["until"]), 0
    return index["time"], 0


def _differ(first: object, second: object) -> bool:
    """Whether two values are known to be unlike. NaN is like NaN, and a model's own `__eq__` is not asked."""
    pairs, seen = [(first, second)], {}
    while pairs:
        old, new = pair = pairs.pop()
        if type(old).__name__ != type(new).__name__:
            return True
        if isinstance(old, _ATOMS):
            if old != new and (old == old or new == new):
                return True
        elif (id(old), id(new)) not in seen:
            seen[id(old), id(new)] = pair
            olds, news = _parts(old), _parts(new)
            if len(olds) != len(news):
                return True
            pairs += zip(olds, news, strict=True)
    return False


def _parts(thing: object) -> Sequence[object]:
    if isinstance(thing, list | tuple | deque):
        return thing
    if isinstance(thing, dict | set | frozenset):  # whose order may be that of hashes
        keys = sorted((key for key in thing if isinstance(key, _ATOMS)), key=repr)
        return [len(thing), *keys, *(thing[key] for key in keys if isinstance(thing, dict))]
    if isinstance(thing, type | types.ModuleType):
        return ()
    if isinstance(thing, enum.Enum):
        return [thing.name]
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name, None) for field in dataclasses.fields(thing)]
    listed = getattr(thing, "tolist", None)
    if callable(listed) and type(contents := listed()) is not type(thing):
        return [contents]
    return [getattr(thing, "__dict__", None)]
