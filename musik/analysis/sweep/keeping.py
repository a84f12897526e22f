"""Between a sweep's ledgers and its folder."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path

from musik.analysis.sweep.designs import Design
from musik.analysis.sweep.identity import changes, identity_of
from musik.analysis.sweep.job import Job, Run
from musik.analysis.sweep.schedule import Ledger, Schedule
from musik.storage import files, places, study

_PYTHON = "{}.{}".format(*sys.version_info)
_FAILURE = ("error", "traceback", "command")


class Folder:
    """Fills the ledgers with the runs that it has, unless they are those of another model."""

    def __init__(self, path: Path, job: Job, ledgers: list[Ledger], accept_changes: bool) -> None:
        places.refuse_stored(path)
        self.path, self.job, self.ledgers = path, job, ledgers
        self.identity = identity_of(job.defining())
        self.writer = study.Writer(path)
        try:
            if _read_runs(path, ledgers) and not accept_changes:
                self.refuse_changes()
        except BaseException:
            self.close()
            raise

    def refuse_changes(self) -> None:
        earlier = self.writer.earlier
        assert earlier is not None
        if earlier["python"] != _PYTHON:
            trouble = f"were made on Python {earlier['python']}, so musik cannot tell whether this is the same model"
        elif changed := changes(earlier["model"], self.identity):
            trouble = f"are those of a model that has since changed, in {changed}"
        else:
            return
        raise ValueError(
            f"the runs in {self.path} {trouble}; give another out (--out) to start afresh, or, if they still hold, "
            "accept_changes=True (--accept-changes)"
        )

    def plan(self, schedule: Schedule) -> study.Plan:
        designs = [
            study.StoredDesign(
                key=each.design.key,
                parameters=study.packed(each.design.labels),
                replications=each.wanted,
                imprecise=each.imprecise,
            )
            for each in self.ledgers
        ]
        until = files.finite(self.job.until)
        return study.Plan(python=_PYTHON, model=self.identity, until=until, seeds=schedule.seeds, designs=designs)

    def begin(self, schedule: Schedule) -> None:
        self.writer.begin(self.plan(schedule))

    def update(self, schedule: Schedule) -> None:
        study.FORMAT.write(self.path, self.plan(schedule))

    def add(self, runs: Iterable[Run]) -> None:
        """Those that have just been entered in the ledgers."""
        finished = []
        for design, seed in runs:
            ledger = self.ledgers[design]
            entry = {"design": ledger.design.key, "seed": seed}
            if seed in ledger.failed:
                self.writer.add_failure(entry | ledger.failed[seed])
            else:
                finished.append(entry | {"measures": study.packed(ledger.measured[seed])})
        self.writer.add_runs(finished)

    def close(self) -> None:
        self.writer.close()


def read(path: Path) -> tuple[list[Ledger], list[int]]:
    """The ledgers and the seeds of the last sweep in a folder."""
    plan, ledgers = study.FORMAT.read(path), []
    for each in plan["designs"]:
        labels = study.unpacked(each["parameters"])
        ledgers.append(Ledger(Design(each["key"], labels, labels), each["replications"], imprecise=each["imprecise"]))
    _read_runs(path, ledgers)
    by_key = {ledger.design.key: ledger for ledger in ledgers}
    for line in study.read_lines(path / study.FAILURES):
        if ledger := by_key.get(line["design"]):
            ledger.failed[line["seed"]] = {name: line[name] for name in _FAILURE}
    return ledgers, plan["seeds"]


def _read_runs(path: Path, ledgers: list[Ledger]) -> bool:
    """Return whether there are any, of these designs or of others."""
    by_key, found = {ledger.design.key: ledger for ledger in ledgers}, False
    for line in study.read_lines(path / study.RUNS):
        found = True
        if ledger := by_key.get(line["design"]):
            ledger.measured[line["seed"]] = study.unpacked(line["measures"])
    return found
