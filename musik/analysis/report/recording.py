"""Reading one part of a run's telemetry. storage/samples.py describes the files."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from musik.core.instants import Instant
from musik.result import Stats, total
from musik.services.flags import EXTERNAL
from musik.services.monitors.figures import Monitors
from musik.storage.folder import fetch_readings, read_index
from musik.storage.samples import SUBFOLDER, VERSION, Sample, parts_in

_PEAKS = ("longest_rollback", "peak_history", "peak_memory", "setup_seconds")  # not to be counted from the part's start


@dataclass
class RankRecording:
    """What one rank noted. Its `stats` count from the start of the part."""

    number: int
    stem: Path
    stats: Stats
    samples: list[Sample]
    sent_to: dict[int, int]
    kinds: list[str]  # the classes in its trace
    traced_until: Instant | None


class Recording:
    """One part of a run: from its start or a resumption, to its end or the last note before it was cut off.

    Args:
        folder: The run's folder.
        part: Which one, counting from 1. The default is the last.

    Raises:
        ValueError: The folder has no such telemetry, or it is damaged.
    """

    def __init__(self, folder: Path, part: int | None = None) -> None:
        self.folder = folder
        self.parts = _count_parts(folder)
        index = read_index(folder)
        last = min(index.get("part", self.parts), self.parts)  # any later one only looked at an early checkpoint
        self.part = part or last
        if self.part > self.parts:
            raise ValueError(f"the run in {folder} has no part {self.part}; choose from 1 to {self.parts}")
        self.compiled = bool(index.get("compiled", True))
        self.reason = str(index.get("reason")) if self.part == last else "resumed"
        self.monitors = Monitors(fetch_readings(folder, index) if "values" in index else ())
        self.classes: dict[int, str] = {}
        self._tallies: dict[str, dict[int, int]] = {"caused": {}, "suffered": {}}
        self.ranks: list[RankRecording] = []
        with self._notes(0) as notes:
            count, self.processes = int(notes["ranks"]), int(notes["processes"])
            self.options: dict[str, object] = dict(notes["options"])
            self.names = {int(pid): str(name) for pid, name in notes["names"].items()}
            self.start, horizon = float(notes["start"][0]), float(notes["end"][0])
            self.added_singly = int(notes.get("added singly", self.processes))
        self.could_speculate = self.could_move = self.had_children = False  # on any rank
        for number in range(count):
            self._read_rank(number)
        self.stats = total(rank.stats for rank in self.ranks)
        self.seconds = max(self.stats.run_seconds, *(rank.samples[-1].clock for rank in self.ranks))
        self.end = horizon if horizon < float("inf") else max(rank.samples[-1].local_time for rank in self.ranks)
        self.simulated = count > 1 and self.options.get("transport") == "simulated"
        self.traced = self.ranks[0].traced_until is not None

    def worst(self, tally: str) -> list[tuple[int, int]]:
        """The processes that "caused" or "suffered" rollbacks, each with the events undone, the worst first."""
        return sorted(self._tallies[tally].items(), key=lambda pair: (-pair[1], pair[0]))

    def label(self, pid: int) -> str:
        """What to call a process. It holds the model's text."""
        if pid in self.names:
            return f"{self.names[pid]} ({pid})"
        return "an input" if pid == EXTERNAL else f"{self.classes.get(pid, 'process')} {pid}"

    def _stem(self, rank: int) -> Path:
        return self.folder / SUBFOLDER / f"{self.part}-{rank}"

    @contextlib.contextmanager
    def _notes(self, rank: int) -> Iterator[Any]:
        path = self._stem(rank).with_suffix(".json")
        with reading(path):
            notes = json.loads(path.read_bytes())
            version = notes["version"]
        if version != VERSION:
            raise ValueError(
                f"{path} is in version {version!r} of the format, and this musik reads version {VERSION}; "
                "make the report with the musik that made the run"
            )
        with reading(path):
            yield notes

    def _read_rank(self, number: int) -> None:
        stem = self._stem(number)
        with self._notes(number) as notes:
            for name, tally in self._tallies.items():
                for pid, events, kind in notes[name]:
                    tally[int(pid)] = tally.get(int(pid), 0) + int(events)
                    if kind:
                        self.classes[int(pid)] = str(kind)
            self.could_speculate |= bool(notes.get("could speculate", self.options.get("sync") != "optimistic"))
            self.could_move |= bool(notes.get("could move", True))
            self.had_children |= bool(notes.get("had children", False))
            stats = _since(notes["stats_before"], notes["stats"])
            sent_to = {int(rank): int(count) for rank, count in notes["sent_to"].items()}
            trace = notes["trace"]
            kinds = [str(kind) for kind in trace["kinds"]] if trace else []
            traced_until = (float(trace["end"][0]), int(trace["end"][1])) if trace else None
        samples = _samples(stem.with_suffix(".samples"))
        self.ranks.append(RankRecording(number, stem, stats, samples, sent_to, kinds, traced_until))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a file into an error that names it."""
    try:
        yield
    except FileNotFoundError:
        raise ValueError(f"{path} is missing; copy the whole folder, with what every rank wrote") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error}); run the model again") from error


def _count_parts(folder: Path) -> int:
    parts = parts_in(folder)
    if not parts:
        what = "has no telemetry" if folder.is_dir() else "is not a folder"
        raise ValueError(f"{folder} {what}; give the folder from `musik run MODEL --out FOLDER`")
    return parts


def _since(before: dict[str, Any], after: dict[str, Any]) -> Stats:
    changes = {}
    for field in fields(Stats):
        start = 0 if field.name in _PEAKS else before.get(field.name, 0)
        changes[field.name] = after.get(field.name, 0) - start
    return Stats(**changes)


def _samples(path: Path) -> list[Sample]:
    with reading(path):
        *lines, _unfinished = path.read_text(encoding="utf-8-sig").split("\n")
        samples = [Sample._make(map(float, line.split())) for line in lines if line.strip()]
        if not samples:
            raise ValueError("it has no sample")
    return samples
