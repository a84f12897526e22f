"""Check that a model keeps the promise: its results depend on the model and its seed, and on nothing else.

There are three stages, and the first that finds a fault is the last, since one mistake would show in all of them.

1. audit.py runs the model sequentially, and examines each handler: what it reads, what it changes, and whether it
   can be undone and run again (rehearsal.py).
2. divergence.py runs it on simulated ranks, in several modes, and compares what committed.
3. fresh.py runs it in new interpreters, for what differs between real ranks and not between simulated ones.
"""

import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from musik.analysis.compare import silenced
from musik.analysis.fingerprint import first_change
from musik.analysis.verify import fresh
from musik.analysis.verify.audit import audit
from musik.analysis.verify.divergence import Divergence, Transcript, locate, transcribe
from musik.analysis.verify.probe import SEQUENTIAL
from musik.analysis.verify.verdict import Fault, Verdict
from musik.model import Model
from musik.options import Options

_MODES = ("conservative", "optimistic", "mixed", None)
_STRATEGIES: tuple[dict[str, object], ...] = (
    {},
    {"placement": "round_robin", "saving": "periodic", "cancellation": "lazy", "window": math.inf},
    {"placement": "block", "saving": "copy", "sends": "lazy"},
)
_HASH_SEEDS = (1, 2, 3)


def verify(
    model: Model, until: float = math.inf, *, seeds: int = 2, max_events: int | None = None, **options: object
) -> Verdict:
    """Check that a model gives the same results however it is run. For use in tests.

    Args:
        model: The model. It is run about a dozen times, and what it prints is dropped.
        until: The time to check it up to.
        seeds: How many chaos seeds to try in each mode.
        max_events: If given, `until` is lowered to the time at which this many events have run. An event counts
            once more for each 2 kB of its process's state.
        **options: Options for the parallel runs, which are on three simulated ranks unless `ranks` is given.

    Returns:
        What was checked, and the largest `lookaheads` that the run allows. Printing it gives a report.

    Raises:
        AssertionError: The model has a fault. The message names it and the cure.
        ModelError: The model fails even in a sequential run.
    """
    verdict = examine(model, until, seeds, max_events, options)
    if verdict.faults:
        raise AssertionError("the model's results can depend on how it is run\n\n" + str(verdict))
    return verdict


def examine(
    model: Model,
    until: float = math.inf,
    seeds: int = 2,
    max_events: int | None = None,
    options: dict[str, object] | None = None,
    progress: Callable[[int, int, str], None] = lambda done, steps, what: None,
) -> Verdict:
    """As `verify`, but faults are returned in the verdict."""
    plan = list(_plan(seeds, options or {}))
    steps = len(plan) + 2
    verdict = Verdict(until)
    with silenced():
        progress(0, steps, "undoing each event")
        hints = audit(model, verdict, max_events)
        if verdict.faults:
            verdict.lookaheads.clear()
            return verdict
        end = round(verdict.until, 300)  # the time just after 0 reads better as 0
        span = "" if end == math.inf else f" up to time {end:g}"
        verdict.checks.append(f"{verdict.events:,} events{span}, one by one: undo, shared state, random, clock, sets")
        if not verdict.events:
            verdict.lookaheads.clear()
            verdict.notes.append("No event ran, so no handler was tested. Send the first in an `init`, or schedule it.")
        if verdict.until < until:
            verdict.notes.append(f"The check ended at time {end:g}, at its limit on events.")
        runs = _Runs(model, verdict)
        for done, choice in enumerate(plan, start=1):
            progress(done, steps, f"{choice['sync'] or 'own flags'}, chaos {choice['chaos']}")
            if fault := runs.in_parallel(choice, hints):
                verdict.faults.append(fault)
                return verdict
        verdict.checks.append(
            f"{len(plan)} runs on {plan[0]['ranks']} simulated ranks committed the same; "
            f"they rolled back {verdict.rolled_back:,} events"
        )
        if not verdict.rolled_back:
            verdict.notes.append("No parallel run rolled anything back, so only the first check tested rollback.")
        progress(steps - 1, steps, "new interpreters")
        if fault := runs.afresh():
            verdict.faults.append(fault)
        else:
            verdict.checks.append(f"{len(_HASH_SEEDS)} runs in new interpreters, with other hash seeds, did too")
    return verdict


def _plan(seeds: int, given: dict[str, object]) -> Iterator[dict[str, object]]:
    """The options of each parallel run."""
    if seeds < 1:
        raise ValueError(f"seeds is {seeds}; it must be 1 or more")
    if given.get("transport", "simulated") != "simulated":
        raise ValueError("verify runs on simulated ranks; `musik compare` confirms equal results on real ones")
    given = {name: value for name, value in given.items() if value is not None}
    first = Options.given({"chaos": given.pop("chaos", 1)}).chaos
    for index in range(seeds):
        for sync in [given["sync"]] if "sync" in given else _MODES:
            choice: dict[str, object] = {"ranks": 3, "transport": "simulated", "chaos": first + index, "sync": sync}
            choice |= _STRATEGIES[index % len(_STRATEGIES)] | given
            Options.given(choice)  # refuse a bad one before anything runs
            yield choice


class _Runs:
    """The sequential run, and the comparison of others with it."""

    def __init__(self, model: Model, verdict: Verdict) -> None:
        self.model, self.verdict = model, verdict
        self.sequential = functools.partial(transcribe, model, SEQUENTIAL)
        self.expected = self.sequential(verdict.until, None)
        if self.expected.error is not None:
            raise self.expected.error

    def in_parallel(self, options: dict[str, object], hints: list[str]) -> Fault | None:
        runner = functools.partial(transcribe, self.model, options)
        seen = runner(self.verdict.until, None)
        self.verdict.rolled_back += seen.rolled_back
        found = locate(self.expected, seen, self.verdict.until, self.sequential, runner)
        if found is None:
            return None
        given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
        kind = "error" if found.expected is None else "divergence"
        return _fault(kind, f"The run with {given} differs from the sequential one.", found, "parallel", hints)

    def in_new_interpreter(self, hash_seed: int, until: float, focus: int | None) -> Transcript:
        return fresh.call(hash_seed, transcribe, self.model, SEQUENTIAL, until, focus)

    def afresh(self) -> Fault | None:
        runners = [functools.partial(self.in_new_interpreter, seed) for seed in _HASH_SEEDS]
        try:
            with ThreadPoolExecutor() as pool:
                transcripts = list(pool.map(lambda runner: runner(self.verdict.until, None), runners))
            for seed, runner, seen in zip(_HASH_SEEDS, runners, transcripts, strict=True):
                if found := locate(self.expected, seen, self.verdict.until, self.sequential, runner):
                    return self.explain_afresh(seed, found)
        except fresh.CannotTravel as error:
            return Fault("error", f"The model cannot be taken to another interpreter, so not to MPI ranks:\n{error}")
        return None

    def explain_afresh(self, seed: int, found: Divergence) -> Fault:
        start = f"A sequential run in a new interpreter, with PYTHONHASHSEED={seed}, differs from the one here."
        there = fresh.call(seed, fresh.variables, self.model)
        if changed := first_change(fresh.variables(self.model), there):
            what, _, name = changed.name.rpartition(" ")
            path = changed.path.removeprefix(f"{what} ")
            hint = f"There, {what} `{path}` is {changed.second}; here it is {changed.first}."
            differs = (first_change(there, fresh.call(s, fresh.variables, self.model)) for s in (seed + 1, seed))
            by_hash = next(differs) and not next(differs)  # with another hash seed, and only then
            return _fault("set_order" if by_hash else "set_up", start, found._replace(name=name), "new", [hint])
        hint = "The likely cause is the order of a set of strings, or `hash`, which differ from rank to rank."
        return _fault("set_order", start, found, "new", [hint])


def _fault(kind: str, start: str, found: Divergence, other: str, hints: list[str]) -> Fault:
    if found.expected is None:
        lines = [f"{found.where}: {found.seen}"]
    else:
        lines = [f"{found.where}:", f"  sequential: {found.expected}", f"  {other + ':':<11} {found.seen}"]
    return Fault(kind, "\n".join([start, *lines, *hints]), found.process, found.time, found.name)
