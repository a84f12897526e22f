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
from musik.result import Stats, in_sequence, stats_from, total
from musik.runtime.collective import Collective
from musik.runtime.rank import ROW_ORDER, Rank
from musik.runtime.spec import RunSpec
from musik.services.context import Row

if TYPE_CHECKING:
    from musik.runtime.folder_output import FolderOutput


class MemoryOutput:
    """Keeps committed records on the rank that made them, until a result gathers them."""

    def __init__(self, collective: Collective, spec: RunSpec) -> None:
        self.collective, self.spec = collective, spec
        self.fresh: defaultdict[int, list[Row]] = defaultdict(list)
        self.gathered: defaultdict[Any, list[Row]] = defaultdict(list)

    def open(self, run: str) -> None:
        def read_back() -> None:
            from musik.storage.folder import rows_by_kind

            for kind, rows in rows_by_kind(self.spec.saved_folder(), self.spec.saved_segments).items():
                self.gathered[kind] += rows.in_full()

        if self.spec.saved_segments:
            self.collective.each(lambda rank: read_back() if rank is self.collective.ranks[0] else None)

    def sift(self, rank: Rank, rows: list[Row], committed: Instant) -> list[Row]:
        return rows

    def keep(self, rank: Rank, rows: list[Row]) -> None:
        self.fresh[rank.number] += rows

    def held(self, rank: Rank) -> list[Row]:
        """The rows that a rank must put in a checkpoint."""
        return [*itertools.chain(*(() if rank.number else self.gathered.values())), *self.fresh[rank.number]]

    def records(self, everywhere: bool) -> Mapping[str, Iterable[dict[str, Any]]]:
        for row in heapq.merge(
            *self.collective.collect(lambda r: self.fresh.pop(r.number, []), everywhere), key=ROW_ORDER
        ):
            self.gathered[row[3]].append(row)
        wanted = everywhere or self.collective.leads
        return {kind: [row[4] for row in rows] for kind, rows in self.gathered.items() if wanted}

    def close(self) -> None:
        self.fresh.clear()
        self.gathered.clear()


class Persistence:
    """Every method but `stats_of` is for all ranks together. What writes files is imported only when it is used."""

    def __init__(self, collective: Collective, spec: RunSpec) -> None:
        self.collective, self.spec = collective, spec
        self.folder: FolderOutput | None = None
        if spec.options.out is not None:
            from musik.runtime import folder_output

            self.folder = folder_output.FolderOutput(collective, spec)
        self.output = self.folder or MemoryOutput(collective, spec)
        manifest = spec.checkpoint.manifest if spec.checkpoint else {}
        self.run: str = manifest.get("run", "")
        self.until: float | None = manifest.get("until")  # the end that was last asked for; None is no limit
        self.reason = "unfinished"
        saved = [stats_from(part) for part in manifest.get("rank_stats", ())]
        self.before = total([Stats(), *saved])
        self.carried = {
            rank.number: total([Stats(), *saved[rank.number :: collective.size]]) for rank in collective.ranks
        }

    def open(self) -> None:
        """Check and claim the places on disk, before any time is spent on the model."""
        options = self.spec.options
        self.run = self.run or self.collective.lead(lambda: os.urandom(12).hex())
        if options.checkpoint is not None:
            from musik.runtime.checkpointing import check_place

            self.collective.lead(
                lambda: check_place(Path(str(options.checkpoint)), None if options.overwrite else self.run)
            )
        self.output.open(self.run)

    def restore(self) -> None:
        from musik.runtime import checkpointing as checkpoint

        assert self.spec.checkpoint is not None
        checkpoint.restore(
            self.collective,
            self.spec.checkpoint,
            lambda rank, rows: self.output.keep(rank, sorted(rows, key=ROW_ORDER)),
        )

    def rehearse(self) -> None:
        from musik.runtime import checkpointing as checkpoint

        checkpoint.rehearse(self.collective, self.spec.model, self.spec.script)

    def stats_of(self, rank: Rank) -> Stats:
        return in_sequence(self.carried[rank.number], rank.stats()) if self.spec.checkpoint else rank.stats()

    def facts(self) -> dict[str, Any]:
        rank_stats, latest = zip(
            *self.collective.each(lambda rank: (self.stats_of(rank), rank.context.latest)), strict=True
        )
        return {
            **self.spec.facts(self.run),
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
        from musik.runtime import checkpointing as checkpoint
        from musik.storage import files

        facts, folder = self.facts(), None
        if self.folder is not None:
            segments = self.folder.publish(facts)
            beside = os.path.relpath(self.folder.path, path)
            folder = {"path": str(self.folder.path), "beside": beside, "segments": segments}
        marks = self.collective.each(
            lambda rank: (rank.context.latest, rank.context.reached, rank.stopper.stops.earliest())
        )
        latest, reached, stop = zip(*marks, strict=True)
        instants = {"at": at, "latest": max(latest), "reached": max(reached), "stop": min(stop), "floor": floor}
        facts |= {key: [files.finite(time), tick] for key, (time, tick) in instants.items()}
        facts["folder"] = folder
        checkpoint.save(self.collective, path, self.spec.model, self.spec.script, self.output.held, facts)
