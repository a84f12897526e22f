"""A sweep from start to end: its schedule, its folder, its failures and its progress."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, cast

from musik.analysis.sweep.designs import Design, describe
from musik.analysis.sweep.dispatch import Dispatcher
from musik.analysis.sweep.job import Course, Failure, Job, Measures, Outcome, Run
from musik.analysis.sweep.progress import progress_bar
from musik.analysis.sweep.schedule import Ledger, Precision, Schedule
from musik.analysis.sweep.study import Study, report
from musik.transport.base import RunError

if TYPE_CHECKING:
    from musik.analysis.sweep.keeping import Folder

Command = Callable[[Job, Design, int, Failure], str | None]
"""Gives a command that repeats a run, if it knows of one."""

_HOPELESS = 20  # runs that fail alike, with none that has finished


@dataclasses.dataclass
class Sweep:
    """All that was asked for, once it has been checked. `pool` is the number of workers where there is no executor."""

    job: Job
    designs: list[Design]
    seeds: Iterable[int]
    least: int
    precision: Precision | None
    out: Path | None
    accept_changes: bool
    executor: Executor | None
    workers: int | None
    pool: int
    progress: bool

    def run(self, command: Command | None = None) -> Study:
        ledgers, folder = [Ledger(design) for design in self.designs], None
        with contextlib.ExitStack() as stack:
            if self.out is not None:
                from musik.analysis.sweep.keeping import Folder

                folder = Folder(self.out, self.job, ledgers, self.accept_changes)
                stack.callback(folder.close)
            schedule = Schedule(ledgers, self.seeds, self.least, self.precision)
            if folder is not None:
                folder.begin(schedule)
                if self.precision is not None:
                    stack.callback(folder.update, schedule)
            clerk = _Clerk(schedule, folder, self.dispatcher(self.job, self.executor), command)
            follow = functools.partial(self.follow, schedule)
            try:
                with progress_bar(self.progress and bool(schedule.waiting)) as show:
                    clerk.work(show)
            except (KeyboardInterrupt, RunError) as error:
                study = vars(error)["study"] = Study(ledgers, schedule.seeds, follow)
                if isinstance(error, KeyboardInterrupt):
                    kept = (
                        f"are in {self.out}, and the same sweep goes on" if self.out else "are in this error's `study`"
                    )
                    error.args = (f"interrupted; the {len(study.runs):,} runs that finished {kept}",)
                raise
        study = Study(ledgers, schedule.seeds, follow)
        self.check_goals(study)
        return study

    def dispatcher(self, job: Job, executor: Executor | None) -> Dispatcher:
        return Dispatcher(job, executor, self.pool if executor is None else self.workers)

    def check_goals(self, study: Study) -> None:
        goal = self.precision.goal if self.precision else 0.0
        for name in goal if isinstance(goal, Iterable) else ():
            if name not in study._measures:
                known = ", ".join(study._measures)
                raise ValueError(f"precision names {name!r}, which no run has measured; the measures are {known}")

    def follow(
        self, schedule: Schedule, points: int, executor: Executor | None
    ) -> tuple[list[float], list[list[Course]]]:
        """Make again the runs that finished, for their courses."""
        from musik.analysis.sweep import plots

        plots.check(1, len(self.designs))
        if not 0 < self.job.until < math.inf:
            raise ValueError("the warm-up plot needs a sweep with an end time; give until (--until)")
        runs = [Run(at, seed) for at, each in enumerate(schedule.ledgers) for seed in each.runs(schedule.seeds)]
        courses: dict[Run, Course] = {}

        def hear(outcomes: list[tuple[Run, Outcome]]) -> None:
            for run, outcome in outcomes:
                if isinstance(outcome, Failure):
                    who = describe(self.designs[run.design].labels | {"seed": run.seed})
                    raise RunError(f"with no warm-up, the run of {who} failed: {outcome.error}")
                courses[run] = cast(Course, outcome)
            show(len(courses), len(runs), 0)

        with progress_bar(self.progress) as show:
            self.dispatcher(dataclasses.replace(self.job, points=points), executor).work_through(deque(runs), hear)
        by_design = [[courses[run] for run in runs if run.design == at] for at in range(len(self.designs))]
        return [self.job.until * (point + 1) / points for point in range(points)], by_design


def tell_troubles(study: Study) -> None:
    """Not as warnings, which a filter could turn into errors, so that the runs that finished were lost."""
    for text in study._troubles():
        print(f"musik: {text}", file=sys.stderr, flush=True)


class _Clerk:
    """Enters each outcome in its ledger and in the folder."""

    def __init__(self, schedule: Schedule, folder: Folder | None, dispatcher: Dispatcher, command: Command | None):
        self.schedule, self.folder, self.dispatcher, self.command = schedule, folder, dispatcher, command
        self.failures: dict[Run, Failure] = {}
        self.causes, self.failing = set[str](), set[int]()
        self.hopeful = schedule.left < schedule.total  # whether any run has finished

    def work(self, show: Callable[[int, int, int], None]) -> None:
        schedule = self.schedule

        def hear(outcomes: list[tuple[Run, Outcome]]) -> None:
            self.enter(outcomes)
            show(schedule.total - schedule.left, schedule.total, len(self.failures))
            everywhere = len(self.failing) >= min(len(schedule.ledgers), 50 * _HOPELESS)
            alike = len(self.failures) >= _HOPELESS and len(self.causes) == 1 and everywhere
            if not self.hopeful and (alike or not schedule.left):
                raise self.despair()

        hear([])
        self.dispatcher.work_through(schedule.waiting, hear)

    def enter(self, outcomes: list[tuple[Run, Outcome]]) -> None:
        for run, outcome in outcomes:
            ledger = self.schedule.ledgers[run.design]
            if isinstance(outcome, Failure):
                command = self.command(self.dispatcher.job, ledger.design, run.seed, outcome) if self.command else None
                failure = {"error": outcome.error, "traceback": outcome.traceback}
                ledger.failed[run.seed] = failure | {"command": command or self.own_command(run)}
                self.failures[run] = outcome
                self.causes.add(outcome.cause)
                self.failing.add(run.design)
            else:
                ledger.measured[run.seed], self.hopeful = cast(Measures, outcome), True
        if self.folder is not None:
            self.folder.add(run for run, _ in outcomes)
        for run, _ in outcomes:
            self.schedule.ended(run)

    def own_command(self, run: Run) -> str:
        from musik.analysis.sweep import repeat

        return repeat.command(self.job_file, run) if self.job_file else ""

    @functools.cached_property
    def job_file(self) -> Path | None:
        """None for a job that can run only in this interpreter."""
        from musik.analysis.sweep import repeat

        try:
            return repeat.keep(self.dispatcher.parcel, self.folder.path if self.folder else None)
        except RunError:
            return None

    def despair(self) -> RunError:
        count, places = len(self.failures), {seed: place for place, seed in enumerate(self.schedule.seeds)}
        run = min(self.failures, key=lambda run: (run.design, places[run.seed]))
        if self.schedule.left:
            start = f"the first {count:,} runs all failed alike, so the sweep has stopped"
        else:
            start = "the one run failed" if count == 1 else f"all {count:,} runs failed"
        return RunError(f"{start}\n{report(self.schedule.ledgers[run.design], run.seed, with_traceback=True)}")
