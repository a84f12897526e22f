"""Writing a run folder, whose layout folder.py describes. Files only grow, so any checkpoint finds its rows there."""

from __future__ import annotations

import os
import platform
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import musik
from musik.runtime.collective import Collective
from musik.runtime.rank import Rank
from musik.runtime.spec import RunSpec
from musik.runtime.telemetry import Telemetry
from musik.services.context import Row
from musik.storage import archive, files, folder
from musik.storage.folder import FORMAT, Segment

_FRAME = 1024  # rows; a reader holds one frame of each rank
_OURS = ("records", "values", "telemetry")


class _Stream:
    """One rank's share of a segment."""

    def __init__(self, path: Path, name: str, telemetry: Telemetry) -> None:
        self.path, self.name, self.telemetry = path, name, telemetry
        self.size = self.synced = 0
        self.kinds: set[str] = set()
        self.needs = archive.Needs()

    def append(self, rows: list[Row]) -> None:
        by_kind: defaultdict[Any, list[Row]] = defaultdict(list)
        for row in rows:
            by_kind[row[3]].append(row)
        with files.naming(self.path / self.name), (self.path / self.name).open("ab") as file:
            for kind, kept in by_kind.items():
                for start in range(0, len(kept), _FRAME):
                    file.write(folder.frame(kind, archive.dumps(kept[start : start + _FRAME], self.needs)))
            size = file.tell()
        self.size, self.kinds = size, self.kinds | set(by_kind)

    def sync(self) -> None:
        if self.size > self.synced:
            with files.naming(self.path / self.name), (self.path / self.name).open("ab") as file:
                os.fsync(file.fileno())
            self.synced = self.size


class FolderOutput:
    """Streams committed records to the folder `out`."""

    def __init__(self, collective: Collective, spec: RunSpec) -> None:
        self.collective, self.spec, self.path = collective, spec, Path(str(spec.options.out))
        self.streams: dict[int, _Stream] = {}
        self.segments: list[Segment] = []
        self.earlier: list[Segment] = []
        self.name = ""
        self.endings = 0
        self.values: list[dict[str, Any]] = []  # the files of the last result

    def open(self, run: str) -> None:
        """Claim the folder. Call it before the ranks are populated."""
        self.earlier = self.segments = self.spec.saved_segments
        self.name = self.collective.lead(lambda: self.claim(run))

        def begin(rank: Rank) -> None:
            if not (self.path / "records").is_dir():
                raise ValueError(f"rank {rank.number} cannot see {self.path}; put it where all ranks can write")
            telemetry = Telemetry(rank, self.path, self.spec.options.trace)
            self.streams[rank.number] = _Stream(self.path, f"records/{self.name}-rank-{rank.number}", telemetry)

        self.collective.each(begin)

    def claim(self, run: str) -> str:
        if not FORMAT.owns(self.path):
            raise ValueError(f"{self.path} exists and is not a run folder; give a folder that is new or empty")
        if FORMAT.run_in(self.path) != run:
            source = self.spec.saved_folder() if self.earlier else None
            if (self.path / FORMAT.document).exists() and not self.spec.options.overwrite:
                raise ValueError(
                    f"{self.path} holds the output of another run; give another folder, "
                    "or replace it with overwrite=True (--overwrite)"
                )
            self.path.mkdir(parents=True, exist_ok=True)
            self.write_index(self.spec.facts(""), [], [])  # it is no run's until it is ready
            for name in _OURS:
                shutil.rmtree(self.path / name, ignore_errors=True)
            if source is not None:
                shutil.copytree(source / "records", self.path / "records")
            self.write_index(self.spec.facts(run), self.earlier, [])
        for name in ("records", "values"):
            (self.path / name).mkdir(exist_ok=True)
        folder.check_files(self.path, [entry for segment in self.earlier for entry in segment["records"]])
        return f"{len(self.earlier)}-{secrets.token_hex(4)}"

    def sift(self, rank: Rank, rows: list[Row], committed: tuple[float, int]) -> list[Row]:
        """Let telemetry take its sample, and its own rows."""
        telemetry = self.streams[rank.number].telemetry
        rows = telemetry.sift(rows)
        telemetry.sample(committed)
        return rows

    def keep(self, rank: Rank, rows: list[Row]) -> None:
        if rows:
            self.streams[rank.number].append(rows)

    def held(self, rank: Rank) -> list[Row]:
        return []

    def publish(self, facts: dict[str, Any], values: Mapping[int, dict[int, Any]] | None = None) -> list[Segment]:
        """Make all that has been kept safe on disk, and enter it in the index, with new `values` by rank if given."""
        self.endings += values is not None

        def flush(rank: Rank) -> tuple[Any, ...]:
            stream, ending = self.streams[rank.number], None
            stream.sync()
            if values and values[rank.number]:
                data = folder.frame("", archive.dumps(values[rank.number], stream.needs))
                ending = {"file": f"values/{self.name}-{self.endings}-rank-{rank.number}", "size": len(data)}
                files.replace(self.path / str(ending["file"]), data)
            records = {"file": stream.name, "size": stream.size} if stream.size else None
            return records, ending, stream.kinds, stream.needs

        def enter() -> list[Segment]:
            records, endings, kinds, all_needs = zip(*parts, strict=True)
            needs, glossary = archive.Needs.of_all(all_needs), None
            if needs != archive.Needs():
                glossary = f"records/{self.name}-glossary"
                data = archive.glossary(needs, self.spec.script, self.path)
                files.replace(self.path / glossary, folder.frame("", data))
            files.sync_folder(self.path / "records")
            segment = {"records": list(filter(None, records)), "kinds": sorted(set().union(*kinds))}
            segments = [*self.earlier, {**segment, "glossary": glossary}]
            self.values = self.values if values is None else list(filter(None, endings))
            self.write_index(facts, segments, self.values)
            for stale in set((self.path / "values").iterdir()) - {self.path / entry["file"] for entry in self.values}:
                stale.unlink(missing_ok=True)
            return segments

        parts = self.collective.collect(flush, everywhere=False)
        self.segments = self.collective.lead(enter)
        return self.segments

    def write_index(self, facts: dict[str, Any], segments: list[Segment], values: list[dict[str, Any]]) -> None:
        versions = {"python": platform.python_version(), "compiled": musik.COMPILED}
        FORMAT.write(self.path, {**versions, **facts, "segments": segments, "values": values})

    def records(self, everywhere: bool) -> Mapping[str, Iterable[dict[str, Any]]]:
        return folder.rows_by_kind(self.path, self.segments)

    def close(self) -> None:
        while self.streams:
            self.streams.popitem()[1].telemetry.close()
