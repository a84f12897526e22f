"""What a run keeps of itself: its records, its statistics from time 0, and its checkpoints."""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from musik.core.instants import Instant
from musik.crew import Crew
from musik.job import Job
from musik.rank import ROW_ORDER, Rank
from musik.result import Stats, in_sequence, stats_from, total
from musik.services.context import Row

if TYPE_CHECKING:
    from musik.folder_writer import FolderOutput


class MemoryOutput:
    """Keeps committed records on the rank that made them, until a result gathers them."""

    def __init__(self, crew: Crew, job: Job) -> None:
        self.crew, self.job = crew, job
        self.fresh: defaultdict[int, list[Row]] = defaultdict(list)
        self.gathered: defaultdict[Any, list[Row]] = defaultdict(list)

    def open(self, run: str) -> None:
        def read_back() -> None:
            from musik.folder import rows_by_kind

            for kind, rows in rows_by_kind(self.job.saved_folder(), self.job.saved_segments).items():
                self.gathered[kind] += rows.in_full()

        if self.job.saved_segments:
            self.crew.each(lambda rank: read_back() if rank is self.crew.ranks[0] else None)

    def sift(self, rank: Rank, rows: list[Row], committed: Instant) -> list[Row]:
        return rows

    def keep(self, rank: Rank, rows: list[Row]) -> None:
        self.fresh[rank.number] += rows

    def held(self, rank: Rank) -> list[Row]:
        """The rows that a rank must put in a checkpoint."""
        return [*itertools.chain(*(() if rank.number else self.gathered.values())), *self.fresh[rank.number]]

    def records(self, everywhere: bool) -> Mapping[str, Iterable[dict[str, Any]]]:
        for row in heapq.merge(*self.crew.collect(lambda r: self.fresh.pop(r.number, []), everywhere), key=ROW_ORDER):
            self.gathered[row[3]].append(row)
        wanted = everywhere or self.crew.leads
        return {kind: [row[4] for row in rows] for kind, rows in self.gathered.items() if wanted}

    def close(self) -> None:
        self.fresh.clear()
        self.gathered.clear()


class Ledger:
    """Every method but `stats_of` is for all ranks together. What writes files is imported only when it is used."""

    def __init__(self, crew: Crew, job: Job) -> None:
        self.crew, self.job = crew, job
        self.folder: FolderOutput | None = None
        if job.options.out is not None:
            from musik import folder_writer

            self.folder = folder_writer.FolderOutput(crew, job)
        self.output = self.folder or MemoryOutput(crew, job)
        manifest = job.checkpoint.manifest if job.checkpoint else {}
        self.run: str = manifest.get("run", "")
        self.until: float | None = manifest.get("until")  # the end that was last asked for; None is no limit
        self.reason = "unfinished"
        saved = [stats_from(part) for part in manifest.get("rank_stats", ())]
        self.before = total([Stats(), *saved])
        self.carried = {rank.number: total([Stats(), *saved[rank.number :: crew.size]]) for rank in crew.ranks}

    def open(self) -> None:
        """Check and claim the places on disk, before any time is spent on the model."""
        options = self.job.options
        self.run = self.run or self.crew.lead(lambda: os.urandom(12).hex())
        if options.checkpoint is not None:
            from musik.checkpoint import check_place

            self.crew.lead(lambda: check_place(Path(str(options.checkpoint)), None if options.overwrite else self.run))
        self.output.open(self.run)

    def restore(self) -> None:
        from musik import checkpoint

        assert self.job.checkpoint is not None
        checkpoint.restore(
            self.crew, self.job.checkpoint, lambda rank, rows: self.output.keep(rank, sorted(rows, key=ROW_ORDER))
        )

    def rehearse(self) -> None:
        from musik import checkpoint

        checkpoint.rehearse(self.crew, self.job.model, self.job.script)

    def stats_of(self, rank: Rank) -> Stats:
        return in_sequence(self.carried[rank.number], rank.stats()) if self.job.checkpoint else rank.stats()

    def facts(self) -> dict[str, Any]:
        rank_stats, latest = zip(*self.crew.each(lambda rank: (self.stats_of(rank), rank.context.latest)), strict=True)
        return {
            **self.job.facts(self.run),
            "until": self.until,
            "time": max(latest)[0],
            "reason": self.reason,
            "stats": dataclasses.asdict(total(rank_stats)),
            "rank_stats": [dataclasses.asdict(part) for part in rank_stats],
        }

    def publish(self, reason: str, values: Mapping[int, dict[int, Any]]) -> None:
        """Bring the run folder's index up to date, if there is one. `values` are by rank, and only for a result."""
        self.reason = reason
        if self.folder is not None:
            self.folder.publish(self.facts(), values)

    def save(self, path: Path, at: Instant, floor: Instant) -> None:
        """Write a checkpoint of ranks that are paused `at` an instant, and have committed all before `floor`."""
        from musik import checkpoint, storage

        facts, folder = self.facts(), None
        if self.folder is not None:
            segments = self.folder.publish(facts)
            beside = os.path.relpath(self.folder.path, path)
            folder = {"path": str(self.folder.path), "beside": beside, "segments": segments}
        marks = self.crew.each(lambda rank: (rank.context.latest, rank.context.reached, rank.stopper.stops.earliest()))
        latest, reached, stop = zip(*marks, strict=True)
        instants = {"at": at, "latest": max(latest), "reached": max(reached), "stop": min(stop), "floor": floor}
        facts |= {key: [storage.finite(time), tick] for key, (time, tick) in instants.items()}
        facts["folder"] = folder
        checkpoint.save(self.crew, path, self.job.model, self.job.script, self.output.held, facts)
