"""Check that a model keeps the promise: its results depend on the model and its seed, and on nothing else.

It makes one pass after another, and the first that finds a fault is the last, since one mistake would show in many.

audit.py runs the model sequentially, and examines each handler: what it reads, what it changes, and whether it can be
undone and run again (rehearsal.py). passes.py then runs it in other ways, and divergence.py compares what committed.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Literal, get_args

from musik.analysis.compare import silenced
from musik.analysis.verify.audit import audit
from musik.analysis.verify.passes import Passes
from musik.analysis.verify.pristine import Pristine
from musik.analysis.verify.verdict import Fault, Verdict
from musik.model import Model
from musik.options import Options
from musik.services.errors import ModelWarning

Pass = Literal["moves", "interpreters", "resume", "ranks", "compiled"]
Progress = Callable[[int, int, str], None]

PASSES: tuple[Pass, ...] = get_args(Pass)  # those that can be skipped
_MODES = ("conservative", "optimistic", "mixed", None)
_STRATEGIES: tuple[dict[str, object], ...] = (
    {},
    {"placement": "round_robin", "saving": "periodic", "cancellation": "lazy", "window": math.inf},
    {"placement": "block", "saving": "copy", "sends": "lazy"},
)


def verify(
    model: Model,
    until: float = math.inf,
    *,
    seeds: int = 2,
    max_events: int | None = None,
    skip: Collection[Pass] = (),
    compile: bool = False,
    **options: object,
) -> Verdict:
    """Check that a model gives the same results however it is run. For use in tests.

    Args:
        model: The model. It is run about twenty times, and what it prints is dropped.
        until: The time to check it up to.
        seeds: How many chaos seeds to try in each mode.
        max_events: If given, `until` is lowered to the time at which this many events have run. An event counts
            once more for each 2 kB of its process's state.
        skip: Passes to leave out, of `"moves"`, `"interpreters"`, `"resume"`, `"ranks"` and `"compiled"`. Only
            `"ranks"` starts MPI.
        compile: Whether to compile the model, in a temporary folder, if it has no compiled form to compare.
        **options: Options for the parallel runs, which are on three simulated ranks unless `ranks` is given.

    Returns:
        What was checked, and the largest `lookaheads` that the run allows. Printing it gives a report.

    Raises:
        AssertionError: The model has a fault. The message names it and the cure.
        ModelError: The model fails even in a sequential run.
    """
    verdict = examine(model, until, seeds, max_events, options, skip=skip, compile=compile)
    if verdict.faults:
        raise AssertionError("the model's results can depend on how it is run\n\n" + str(verdict))
    return verdict


def examine(
    model: Model,
    until: float = math.inf,
    seeds: int = 2,
    max_events: int | None = None,
    options: dict[str, object] | None = None,
    progress: Progress = lambda done, steps, what: None,
    *,
    skip: Collection[Pass] = (),
    compile: bool = False,
) -> Verdict:
    """As `verify`, but faults are returned in the verdict."""
    if not isinstance(model, Model):
        raise TypeError(f"verify needs a musik.Model, not {model!r}")
    plan, skipped = list(_plan(seeds, options or {})), _checked(skip)
    steps = 1 + len(plan) + len(PASSES)
    verdict, pristine = Verdict(until), Pristine(model)
    with silenced(), _warnings_noted(verdict):
        progress(0, steps, "undoing each event")
        clues = audit(model, verdict, max_events)
        if verdict.faults:
            verdict.lookaheads.clear()
            return verdict
        _sum_up_audit(verdict, until)
        passes = Passes(model, verdict, clues, pristine)
        for done, choice in enumerate(plan, start=1):
            progress(done, steps, f"{choice['sync'] or 'own flags'}, chaos {choice['chaos']}")
            if fault := passes.in_parallel(choice):
                verdict.faults.append(fault)
                return verdict
        verdict.checks.append(
            f"{len(plan)} runs on {plan[0]['ranks']} simulated ranks committed the same; "
            f"they rolled back {verdict.rolled_back:,} events"
        )
        if not verdict.rolled_back:
            verdict.notes.append("No parallel run rolled anything back, so only the first check tested rollback.")
        several = plan[0] | ({"ranks": 2} if plan[0]["ranks"] == 1 else {})
        sync = (options or {}).get("sync") or "optimistic"  # which is quick even with no lookahead
        real = plan[0] | {"ranks": 2, "transport": "mpi", "placement": "round_robin", "sync": sync}
        later: dict[Pass, Callable[[], Fault | None]] = {
            "moves": functools.partial(passes.moves, several),
            "interpreters": passes.interpreters,
            "resume": passes.resume,
            "ranks": functools.partial(passes.ranks, real),
            "compiled": functools.partial(passes.compiled, compile),
        }
        if skipped:
            verdict.notes.append(f"These passes were skipped, as asked: {', '.join(skipped)}.")
        for done, (name, make_pass) in enumerate(later.items(), start=1 + len(plan)):
            progress(done, steps, name)
            if name not in skipped and (fault := make_pass()):
                verdict.faults.append(fault)
                break
    return verdict


def _checked(skip: Collection[str]) -> list[Pass]:
    names = [skip] if isinstance(skip, str) or not isinstance(skip, Collection) else skip
    for name in names:
        if name not in PASSES:
            raise ValueError(f"there is no pass {name!r} to skip; choose from {', '.join(map(repr, PASSES))}")
    return [name for name in PASSES if name in names]


def _sum_up_audit(verdict: Verdict, until: float) -> None:
    end = round(verdict.until, 300)  # the time just after 0 reads better as 0
    span = "" if end == math.inf else f" up to time {end:g}"
    verdict.checks.append(f"{verdict.events:,} events{span}, one by one: undo, shared state, random, clock, sets")
    if not verdict.events:
        verdict.lookaheads.clear()
        verdict.notes.append("No event ran, so no handler was tested. Send the first in an `init`, or schedule it.")
    if verdict.until < until:
        verdict.notes.append(f"The check ended at time {end:g}, at its limit on events.")


@contextlib.contextmanager
def _warnings_noted(verdict: Verdict) -> Iterator[None]:
    """Whatever the filters say, a `ModelWarning` is not given. It becomes a note, unless a fault says the same."""
    heard: dict[str, None] = {}
    show: Callable[..., None] = warnings.showwarning

    def hear(message: Warning | str, category: type[Warning], *more: object) -> None:
        if issubclass(category, ModelWarning):
            heard[str(message)] = None
        else:
            show(message, category, *more)

    with warnings.catch_warnings(action="always", category=ModelWarning):
        warnings.showwarning = hear  # type: ignore[assignment]
        yield
    unexplained = [text for text in heard if not any(fault.explains(text) for fault in verdict.faults)]
    verdict.notes += [f"A run warned that {text}." for text in unexplained]


def _plan(seeds: int, given: dict[str, object]) -> Iterator[dict[str, object]]:
    """The options of each parallel run."""
    if seeds < 1:
        raise ValueError(f"seeds is {seeds}; it must be 1 or more")
    if given.get("transport", "simulated") != "simulated":
        raise ValueError("verify chooses the transport of each of its runs, real ranks among them; leave transport out")
    given = {name: value for name, value in given.items() if value is not None}
    first = Options.given({"chaos": given.pop("chaos", 1)}).chaos
    for index in range(seeds):
        for sync in [given["sync"]] if "sync" in given else _MODES:
            choice: dict[str, object] = {"ranks": 3, "transport": "simulated", "chaos": first + index, "sync": sync}
            choice |= _STRATEGIES[index % len(_STRATEGIES)] | given
            Options.given(choice)  # refuse a bad one before anything runs
            yield choice
