"""What a run keeps of itself: its records, its statistics from time 0, and its checkpoints."""

from __future__ import annotations

import dataclasses
import heapq
import itertools
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from musik.core.instants import Instant
from musik.result import Stats, in_sequence, stats_from, total
from musik.runtime.collective import Collective
from musik.runtime.rank import Rank
from musik.runtime.spec import RunSpec
from musik.services.committed import ROW_ORDER, Row

if TYPE_CHECKING:
    from musik.runtime.folder_output import FolderOutput
    from musik.storage.checkpoint import Checkpoint
    from musik.storage.files import Facts


class MemoryOutput:
    """Keeps committed records on the rank that made them, until a result gathers them."""

    def __init__(self, collective: Collective, spec: RunSpec) -> None:
        self.collective, self.spec = collective, spec
        self.fresh: defaultdict[int, list[Row]] = defaultdict(list)
        self.gathered: defaultdict[str, list[Row]] = defaultdict(list)

    def open(self, run: str) -> None:
        """Read back the records that a checkpoint's run had written to its folder."""

        def read_back(saved: Checkpoint) -> None:
            from musik.storage.folder import rows_by_kind

            for kind, rows in rows_by_kind(saved.find_folder(), saved.segments()).items():
                self.gathered[kind] += rows.in_full()

        if (saved := self.spec.checkpoint) is not None and saved.segments():
            self.collective.each(lambda rank: read_back(saved) if rank is self.collective.ranks[0] else None)

    def sift(self, rank: Rank, rows: list[Row], committed: Instant) -> list[Row]:
        return rows

    def keep(self, rank: Rank, rows: list[Row]) -> None:
        self.fresh[rank.number] += rows

    def held(self, rank: Rank) -> list[Row]:
        """The rows that a rank must put in a checkpoint."""
        return [*itertools.chain(*(() if rank.number else self.gathered.values())), *self.fresh[rank.number]]

    def records(self, everywhere: bool) -> dict[str, list[dict[str, object]]]:
        fresh = self.collective.collect(lambda rank: self.fresh.pop(rank.number, []), everywhere)
        for row in heapq.merge(*fresh, key=ROW_ORDER):
            self.gathered[str(row[3])].append(row)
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
        manifest = spec.checkpoint.manifest if spec.checkpoint else None
        self.run = manifest["run"] if manifest else ""
        self.until = manifest["until"] if manifest else None  # the end that was last asked for; None is no limit
        self.reason = "unfinished"
        saved = [stats_from(part) for part in manifest["rank_stats"]] if manifest else []
        self.before = total([Stats(), *saved])
        self.carried = {r.number: total([Stats(), *saved[r.number :: collective.size]]) for r in collective.ranks}

    def open(self) -> None:
        """Check and claim the places on disk, before any time is spent on the model."""
        options, lead = self.spec.options, self.collective.lead
        self.run = self.run or lead(lambda: os.urandom(12).hex())
        if (path := options.checkpoint) is not None:
            from musik.storage.checkpoint import check_place

            lead(lambda: check_place(Path(path), None if options.overwrite else self.run))
        self.output.open(self.run)

    def restore(self, saved: Checkpoint) -> None:
        from musik.runtime.checkpointing import restore

        restore(self.collective, saved, lambda rank, rows: self.output.keep(rank, sorted(rows, key=ROW_ORDER)))

    def rehearse(self) -> None:
        from musik.runtime.checkpointing import rehearse

        rehearse(self.collective, self.spec)

    def stats_of(self, rank: Rank) -> Stats:
        return in_sequence(self.carried[rank.number], rank.stats()) if self.spec.checkpoint else rank.stats()

    def facts(self, rank_stats: Sequence[Stats] = ()) -> Facts:
        """With the statistics as they are now, unless they are given."""
        rank_stats = rank_stats or self.collective.each(self.stats_of)
        latest = self.collective.each(lambda rank: rank.context.committed.latest)
        return {
            **self.spec.facts(self.run),
            "until": self.until,
            "time": max(latest)[0],
            "reason": self.reason,
            "stats": dataclasses.asdict(total(rank_stats)),
            "rank_stats": [dataclasses.asdict(part) for part in rank_stats],
        }

    def publish(self, reason: str, values: Mapping[int, dict[int, object]], rank_stats: Sequence[Stats] = ()) -> None:
        """Bring the run folder's index up to date, if there is one. The rest, by rank, is only for a result."""
        self.reason = reason
        if self.folder is not None:
            self.folder.publish(self.facts(rank_stats), values)

    def save(self, path: Path, at: Instant, floor: Instant, inputs: int) -> None:
        """Write a checkpoint of ranks that are paused `at` an instant, and have committed all before `floor`."""
        from musik.runtime.checkpointing import save
        from musik.storage.files import finite

        def marks(rank: Rank) -> tuple[Instant, Instant, Instant]:
            return rank.context.committed.latest, rank.context.committed.reached, rank.stopper.stops.earliest()

        facts, folder = self.facts(), None
        if self.folder is not None:
            beside = os.path.relpath(self.folder.path, path)
            folder = {"path": str(self.folder.path), "beside": beside, "segments": self.folder.publish(facts)}
        latest, reached, stop = zip(*self.collective.each(marks), strict=True)
        instants = {"at": at, "latest": max(latest), "reached": max(reached), "stop": min(stop), "floor": floor}
        stored = {key: [finite(time), tick] for key, (time, tick) in instants.items()}
        save(
            self.collective, path, self.spec, self.output.held, {**facts, **stored, "inputs": inputs, "folder": folder}
        )
