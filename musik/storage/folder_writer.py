"""Writing a run folder, whose layout folder.py describes. Files only grow, so any checkpoint finds its rows there."""

from __future__ import annotations

import os
import platform
import secrets
import shutil
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from musik.core.kernel import COMPILED
from musik.services.committed import Row
from musik.storage import archive, files, folder
from musik.storage.checkpoint import Checkpoint
from musik.storage.files import Facts, FileEntry
from musik.storage.folder import FORMAT, Segment

_FRAME = 1024  # rows; a reader holds one frame of each rank
_OURS = ("records", "values", "telemetry")


class Written(NamedTuple):
    """What one stream has made safe on disk."""

    records: FileEntry | None
    values: FileEntry | None
    kinds: set[str]
    needs: archive.Needs


class Stream:
    """One writer's share of a segment."""

    def __init__(self, path: Path, segment: str, number: int) -> None:
        if not (path / "records").is_dir():
            raise ValueError(f"rank {number} cannot see {path}; put it where all ranks can write")
        self.path, self.segment, self.number = path, segment, number
        self.name = f"records/{segment}-rank-{number}"
        self.size = self.synced = 0
        self.kinds: set[str] = set()
        self.needs = archive.Needs()

    def append(self, rows: list[Row]) -> None:
        by_kind: defaultdict[str, list[Row]] = defaultdict(list)
        for row in rows:
            by_kind[str(row[3])].append(row)
        with files.naming(self.path / self.name), (self.path / self.name).open("ab") as file:
            for kind, kept in by_kind.items():
                for start in range(0, len(kept), _FRAME):
                    file.write(folder.frame(kind, archive.dumps(kept[start : start + _FRAME], self.needs)))
            size = file.tell()
        self.size, self.kinds = size, self.kinds | set(by_kind)

    def sync(self, values: dict[int, object] | None, ending: int) -> Written:
        """Make its rows safe, and write the `values` of the run's result with this number."""
        if self.size > self.synced:
            with files.naming(self.path / self.name), (self.path / self.name).open("ab") as file:
                os.fsync(file.fileno())
            self.synced = self.size
        entry: FileEntry | None = None
        if values:
            data = folder.frame("", archive.dumps(values, self.needs))
            entry = {"file": f"values/{self.segment}-{ending}-rank-{self.number}", "size": len(data)}
            files.replace(self.path / entry["file"], data)
        return Written({"file": self.name, "size": self.size} if self.size else None, entry, self.kinds, self.needs)


class IndexWriter:
    """Keeps the index of the folder at `path`, for a run that may go on from a checkpoint."""

    def __init__(self, path: Path, script: str | None, checkpoint: Checkpoint | None) -> None:
        self.path, self.script, self.checkpoint = path, script, checkpoint
        self.earlier = checkpoint.segments() if checkpoint else []
        self.values: list[FileEntry] = []  # of the last result

    def claim(self, facts: Facts, overwrite: bool) -> str:
        """Make the folder the run's own, and return the name of a new segment."""
        if not FORMAT.owns(self.path):
            raise ValueError(f"{self.path} exists and is not a run folder; give a folder that is new or empty")
        if FORMAT.run_in(self.path) != facts["run"]:
            source = self.checkpoint.find_folder() if self.checkpoint and self.earlier else None
            if (self.path / FORMAT.document).exists() and not overwrite:
                raise ValueError(
                    f"{self.path} holds the output of another run; give another folder, "
                    "or replace it with overwrite=True (--overwrite)"
                )
            self.path.mkdir(parents=True, exist_ok=True)
            self.write({**facts, "run": ""}, [])  # it is no run's until it is ready
            for name in _OURS:
                shutil.rmtree(self.path / name, ignore_errors=True)
            if source is not None:
                shutil.copytree(source / "records", self.path / "records")
            self.write(facts, self.earlier)
        for name in ("records", "values"):
            (self.path / name).mkdir(exist_ok=True)
        folder.check_files(self.path, [entry for segment in self.earlier for entry in segment["records"]])
        return f"{len(self.earlier)}-{secrets.token_hex(4)}"

    def enter(self, name: str, facts: Facts, parts: list[Written], new_values: bool) -> list[Segment]:
        """Enter what the streams of the segment `name` have written, and return all the segments."""
        needs, glossary = archive.Needs.of_all(part.needs for part in parts), None
        if needs != archive.Needs():
            glossary = f"records/{name}-glossary"
            files.replace(self.path / glossary, folder.frame("", archive.glossary(needs, self.script, self.path)))
        files.sync_folder(self.path / "records")
        records = [part.records for part in parts if part.records]
        kinds = sorted({kind for part in parts for kind in part.kinds})
        segments = [*self.earlier, Segment(records=records, kinds=kinds, glossary=glossary)]
        if new_values:
            self.values = [part.values for part in parts if part.values]
        self.write(facts, segments)
        for stale in set((self.path / "values").iterdir()) - {self.path / entry["file"] for entry in self.values}:
            stale.unlink(missing_ok=True)
        return segments

    def write(self, facts: Facts, segments: list[Segment]) -> None:
        versions = {"python": platform.python_version(), "compiled": COMPILED}
        FORMAT.write(self.path, {**versions, **facts, "segments": segments, "values": self.values})
