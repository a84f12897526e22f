"""A study's folder: a document that says what is swept, and a line for each run that has ended.

Lines are only ever added, each with a checksum. One that is torn or damaged is passed over, so its run is made again.
docs/sweeps.md describes the format.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict

from musik.storage import files, locks

RUNS, FAILURES, JOB = "runs.jsonl", "failures.jsonl", "failed-job.pickle"
_SYNC_EVERY = 5.0  # seconds


class StoredDesign(TypedDict):
    key: str
    parameters: dict[str, Any]
    replications: int
    imprecise: list[str]


class Plan(TypedDict):
    python: str
    model: dict[str, str]
    until: float | None
    seeds: list[int]
    designs: list[StoredDesign]


FORMAT = files.Format[Plan]("study", "study.json", 1, (RUNS, FAILURES, JOB))


def packed(values: Mapping[str, object]) -> dict[str, object]:
    """JSON has no infinity and no NaN."""
    return {
        name: {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }


def unpacked(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: float(value["float"]) if isinstance(value, dict) else value for name, value in values.items()}


def read_lines(path: Path) -> Iterator[dict[str, Any]]:
    """Those that are whole. There may be no file yet."""
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        for line in file:
            body, _, check = line.rpartition(b', "crc32": ')
            if body and check.rstrip() == b"%d}" % zlib.crc32(body):
                yield json.loads(line)


class Writer:
    """Holds a folder, which it makes if need be, until `close`.

    Attributes:
        earlier: The plan of the last sweep there, if there was one.
    """

    def __init__(self, folder: Path) -> None:
        if not FORMAT.owns(folder):
            raise ValueError(f"{folder} exists and is not a study; give a folder that is new or empty")
        self.folder, self.synced = folder, time.monotonic()
        with contextlib.ExitStack() as stack:
            stack.callback(locks.Lock(folder, "give another out (--out)").release)
            self.earlier = FORMAT.read(folder) if (folder / FORMAT.document).exists() else None
            self.stack = stack.pop_all()

    def begin(self, plan: Plan) -> None:
        """Nothing in the folder changes before this. Earlier failures are forgotten, as they are to be tried again."""
        FORMAT.write(self.folder, plan)
        for stale in (*FORMAT.drafts(self.folder), self.folder / FAILURES, self.folder / JOB):
            stale.unlink(missing_ok=True)
        self.runs = self.stack.enter_context((self.folder / RUNS).open("a+b"))
        self.stack.callback(os.fsync, self.runs.fileno())
        if self.runs.seek(0, os.SEEK_END):
            self.runs.seek(-1, os.SEEK_END)
            if self.runs.read(1) != b"\n":
                self.runs.write(b"\n")

    def add_runs(self, entries: Iterable[Mapping[str, object]]) -> None:
        with files.naming(self.folder / RUNS):
            self.runs.write(b"".join(map(_line, entries)))
            self.runs.flush()
            if time.monotonic() > self.synced + _SYNC_EVERY:
                os.fsync(self.runs.fileno())
                self.synced = time.monotonic()

    def add_failure(self, entry: Mapping[str, object]) -> None:
        with files.naming(self.folder / FAILURES), (self.folder / FAILURES).open("ab") as file:
            file.write(_line(entry))

    def close(self) -> None:
        self.stack.close()


def _line(entry: Mapping[str, object]) -> bytes:
    body = json.dumps(entry).encode().removesuffix(b"}")
    return b'%s, "crc32": %d}\n' % (body, zlib.crc32(body))
