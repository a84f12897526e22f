"""When a resumed run takes over the folder that it finds.

It writes files of its own, and the index names them only once it has gone further and has repeated what is there: a run
that went another way is another run. It need not repeat what was not *settled*: the rows since the last result or save
of a run that was killed, and all that a run added before it failed.
"""

from __future__ import annotations

import dataclasses
import enum
import itertools
import math
import types
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from musik.core.instants import NEVER, Instant, start_of, step_of
from musik.services.committed import Row
from musik.services.monitors.figures import Monitors
from musik.storage import files, folder
from musik.storage.checkpoint import Checkpoint
from musik.storage.folder import Index, Segment

_ENDED = ("until", "drained", "stopped", "wall_limit")  # the reasons of an index that has a result
_ATOMS = (type(None), int, float, complex, str, bytes)


class Succession:
    """`theirs` is the index that the run found, and `checkpoint` is where the run starts.

    Attributes:
        settled: The rows before this must be repeated.
        repeated: Whether the run has been where the index ends, with the same rows and values.
        astray: Whether it has had inputs that the folder's run had not.
        differs: Whether it has turned out not to repeat the index, which is final.
        objection: Why `is_due` last said no, unless the index has the same result already.
    """

    def __init__(self, path: Path, theirs: Index, checkpoint: Checkpoint) -> None:
        self.path, self.theirs, self.end = path, theirs, _reached(theirs)
        cut_off = theirs["reason"] in ("unfinished", "failed")
        self.settled = files.instant(theirs.get("settled", (0.0, 0))) if cut_off else self.end
        saved, start = checkpoint.manifest, checkpoint.instant("at")
        held = saved["folder"] is not None and saved["folder"].get("writer") == theirs.get("writer")
        level = saved["stats"]["committed"] >= theirs["stats"]["committed"]
        self.repeated = held and level and (start >= self.end or self.end[0] == math.inf)
        self.astray = not held and saved.get("given", "") != theirs.get("given", "")
        self.differs, self.objection = False, ""
        self.said = {""}
        self.reopen(start)

    def reopen(self, at: Instant) -> None:
        """A run that had no end goes back to its last event, to take an input."""
        if self.repeated and self.end[0] == math.inf:
            self.end = self.settled = at

    def note_input(self, time: float, given: str) -> None:
        """`given` is the digest of all the run's inputs so far."""
        self.astray = given != self.theirs.get("given", "") and (self.astray or start_of(time) < self.end)

    def trial(self) -> tuple[Instant, str] | None:
        """Where and why the folder's run ended, if this one has yet to show that it has the same values there."""
        exact = "reached" in self.theirs or self.theirs["reason"] == "until"  # format 1 does not say where it stopped
        due = exact and self.theirs["reason"] in _ENDED and not (self.repeated or self.differs)
        return (self.end, self.theirs["reason"]) if due else None

    def is_due(self, ours: Index, concluded: bool) -> bool:
        """Whether `ours` may replace it. A run has `concluded` if `ours` has the values of this very instant."""
        theirs, at, ended = self.theirs, _reached(ours), concluded and ours["reason"] in _ENDED
        self.objection = "other results than this run's"
        if self.differs:
            return False
        if self._falls_short(ours, at, ended):
            self.objection = f"a run that went further, to time {self.end[0]:g}"
            return False
        if at == self.end and theirs["reason"] in _ENDED:
            same = self._repeats_values(ours) and self._repeats_rows(ours, self.end)
            self.repeated |= same
            self.differs = not self.repeated
            if same:
                self.objection = ""
            return same and ours["reason"] != theirs["reason"]
        place = ours["options"].get("checkpoint")  # only a run that descends from theirs may save where that did
        heir = not self.astray or (place is not None and place == theirs["options"].get("checkpoint"))
        self.differs = self.trial() is not None or not self._repeats_rows(ours, self.settled if heir else self.end)
        return not self.differs

    def news(self) -> str:
        """Why a result was not entered, unless that has been said."""
        if self.objection in self.said:
            return ""
        self.said.add(self.objection)
        return (
            f"{self.path} holds {self.objection}, so this result is not entered there; "
            "to store it, give another out (--out), or overwrite=True (--overwrite)"
        )

    def _falls_short(self, ours: Index, at: Instant, ended: bool) -> bool:
        theirs = self.theirs
        same_inputs = ours.get("given", "") == theirs.get("given", "")
        if theirs["reason"] == "failed" and same_inputs and ours["reason"] in ("drained", "stopped"):
            return at < self.settled  # a model that was mended may end before the place where it failed
        fewer = ours["stats"]["committed"] < theirs["stats"]["committed"]
        if ours["until"] is None and fewer and not same_inputs and (theirs["reason"] in _ENDED or self.end == NEVER):
            return True  # a run with no end goes back for its next input, and may yet repeat theirs
        return at < self.end or (at == self.end and not ended)

    def _repeats_rows(self, ours: Index, end: Instant) -> bool:
        """Whether the two have the same rows before an instant."""
        theirs, own = self.theirs["segments"], ours["segments"]
        sizes = {entry["file"]: entry["size"] for segment in own for entry in segment["records"]}
        entries = (entry for segment in theirs for entry in segment["records"])
        shared = {entry["file"]: min(entry["size"], sizes.get(entry["file"], 0)) for entry in entries}
        last = end if "reached" in self.theirs or end < self.end else NEVER  # format 1 has rows at its very end

        def rows(segments: list[Segment], kind: str) -> Iterator[Row]:
            found = folder.Rows(self.path, ours["run"], segments, kind).in_full(shared)
            return itertools.takewhile(lambda row: row[:2] < (last[0], step_of(last)), found)

        for kind in {kind for segment in (*theirs, *own) for kind in segment["kinds"]}:
            for old, new in itertools.zip_longest(rows(theirs, kind), rows(own, kind)):
                if old is None:
                    if new[:2] < (end[0], step_of(end)):
                        return False
                    break
                if new is None or old[:3] != new[:3] or _differ(old[4], new[4]):
                    return False
        return True

    def _repeats_values(self, ours: Index) -> bool:
        if ours["stats"]["committed"] != self.theirs["stats"]["committed"]:
            return False
        if Monitors(folder.fetch_readings(self.path, self.theirs)) != Monitors(folder.fetch_readings(self.path, ours)):
            return False
        return not _differ(folder.fetch_values(self.path, self.theirs)(), folder.fetch_values(self.path, ours)())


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
