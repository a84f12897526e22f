"""`sweep`: the way in. All that can be checked is, before any run is made."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from musik.analysis.arguments import Signature
from musik.analysis.sweep import worker
from musik.analysis.sweep.conduct import Sweep, tell_troubles
from musik.analysis.sweep.cores import allowed_cores
from musik.analysis.sweep.designs import Vary, check_size, designs_from, plain
from musik.analysis.sweep.job import Job
from musik.analysis.sweep.schedule import Precision, check_seeds, seeds_from, whole
from musik.analysis.sweep.study import Study
from musik.model import Model
from musik.options import Options, check
from musik.result import Result
from musik.transport.environment import launched_size

MOST_WORKERS = 8192

_REPLICATIONS, _MOST_REPLICATIONS = 10, 1000  # by default
_OF_ONE_RUN = ("overwrite", "trace", "checkpoint", "checkpoint_every", "wall_limit", "gather", "communicator")


def sweep(
    build: Callable[..., Model],
    until: float = math.inf,
    vary: Vary = None,
    replications: int | None = None,
    *,
    measure: Callable[[Result], object] | None = None,
    fixed: Mapping[str, object] | None = None,
    warm_up: float | None = None,
    seed: int | None = None,
    seeds: Iterable[int] | None = None,
    precision: float | Mapping[str, float] | None = None,
    relative: bool = True,
    confidence: float = 0.95,
    max_replications: int | None = None,
    out: str | os.PathLike[str] | None = None,
    accept_changes: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Run a model for each combination of parameters, with the same seeds, and measure each monitor's mean.

    A run that raises or dies is reported on standard error, and is among the study's `failures`.

    Args:
        build: Returns the `Model`, given the parameters by name. If it has a parameter `seed`, it gets the run's.
        until: The end time of each run.
        vary: A dict from names to lists of values, for every combination; or the designs themselves, as a list of
            dicts, a data frame, or the path of a CSV file.
        replications: The runs of each design: 10, or as many as the `seeds`. With a `precision`, the least.
        measure: Gives more measures from a `Result`: a dict of numbers, or one number, which is called `value`.
        fixed: Parameters that are the same in every run.
        warm_up: One in place of the model's own.
        seed: Chooses the list of seeds. It is 0 by default, and each number gives an unrelated list.
        seeds: The list itself.
        precision: Add runs to a design until half the width of its intervals is at most this share of their means.
            A dict gives it for some measures, by name.
        relative: If false, the `precision` is in the measure's own unit.
        confidence: That of the intervals by which the `precision` is judged.
        max_replications: Where to give up on the `precision`: 1,000 by default, or the end of the `seeds`.
        out: A folder that keeps each run as it finishes. A later sweep makes only the runs that it lacks.
        accept_changes: Go on with the runs in `out`, though the model has changed.
        workers: How many runs to make at once: by default, enough to fill the cores. With 0, they are made in this
            interpreter.
        executor: A `concurrent.futures.Executor` to share out the runs, such as that of mpi4py or Dask.
        progress: Whether to show a bar, on a terminal or in a notebook.
        options: Those of `run`, such as `ranks` and `sync`, apart from those about files.

    Raises:
        ValueError: An argument is wrong, or `out` holds something else, or the runs of a model that has changed.
        RunError: No run finished, or the executor broke down.
    """
    study = plan(**locals()).run()
    tell_troubles(study)
    return study


def plan(
    build: Callable[..., Model],
    until: float,
    vary: Vary,
    replications: int | None,
    *,
    measure: Callable[[Result], object] | None,
    fixed: Mapping[str, object] | None,
    warm_up: float | None,
    seed: int | None,
    seeds: Iterable[int] | None,
    precision: float | Mapping[str, float] | None,
    relative: bool,
    confidence: float,
    max_replications: int | None,
    out: str | os.PathLike[str] | None,
    accept_changes: bool,
    workers: int | None,
    executor: Executor | None,
    progress: bool,
    options: dict[str, Any],
) -> Sweep:
    _check_place(executor, workers)
    _check_job(build, until, measure, fixed)
    signature, fixed = Signature(build), {name: plain(value) for name, value in (fixed or {}).items()}
    ranks = _ranks_of(options, signature)
    designs = designs_from(vary, signature, fixed)
    source, least, most = _replications(replications, seed, seeds, precision is not None, max_replications)
    check_size(len(designs) * least, "runs")
    for name, switch in {"relative": relative, "accept_changes": accept_changes, "progress": progress}.items():
        check(name, switch, {"type": bool})
    workers = None if workers is None else whole("workers", workers, 0 if executor is None else 1, MOST_WORKERS)
    warm_up = None if warm_up is None else Model(warm_up=warm_up).warm_up
    if warm_up and warm_up >= until:
        raise ValueError(f"a warm-up of {warm_up:g} leaves nothing to measure before {until:g}; raise until")
    varied = [design.parameters for design in designs]
    return Sweep(
        Job(build, float(until), fixed, varied, "seed" in signature.named, measure, options, warm_up),
        designs,
        source,
        least,
        None if precision is None else Precision(precision, relative, confidence, most),
        None if out is None else Path(check("out", out, {"path": True})),
        accept_changes,
        executor,
        workers,
        max(1, allowed_cores() // ranks) if workers is None else workers,
        progress,
    )


def _check_place(executor: Executor | None, workers: int | None) -> None:
    if worker.is_loading():
        raise ValueError(
            "the model's module starts a sweep as it is imported, which each worker would do again; "
            'put that call under `if __name__ == "__main__":`'
        )
    if executor is not None and not isinstance(executor, Executor):
        cure = "client.get_executor()" if hasattr(executor, "get_executor") else "a concurrent.futures.Executor"
        raise ValueError(f"executor cannot be {executor!r}; give {cure}")
    if executor is None and workers is None and (size := launched_size()) > 1:
        raise ValueError(
            f"each of the launcher's {size} tasks would make the whole sweep; start the script without mpiexec or "
            "srun, or share the runs among the tasks with the executor of mpi4py.futures, "
            "or give workers (--workers) if each task has a sweep of its own"
        )


def _check_job(build: object, until: float, measure: object, fixed: object) -> None:
    if not callable(build):
        cure = "; give `lambda: model`" if isinstance(build, Model) else ""
        raise TypeError(f"sweep takes a function that returns a musik.Model, not {build!r}{cure}")
    if not hasattr(until, "__float__") or not until >= 0:
        raise ValueError(f"until must be a number, zero or more, not {until!r}")
    if measure is not None and not callable(measure):
        raise TypeError(f"measure is a function of a Result, not {measure!r}; monitors are measured without it")
    if fixed is not None and not isinstance(fixed, Mapping):
        raise TypeError(f"fixed is a dict of parameters, not {fixed!r}")


def _ranks_of(options: dict[str, Any], signature: Signature) -> int:
    """Check the options, and return how many cores a run takes."""
    for name in options:
        if name in _OF_ONE_RUN:
            raise ValueError(f"{name} is an option of one run, and not of a sweep; out keeps each run that finishes")
        if name in signature.named and name not in Options.__annotations__:
            raise ValueError(f"{name} is a parameter of the model; give it in vary, or as fixed={{{name!r}: ...}}")
        if name not in Options.__annotations__:
            import difflib

            for match in difflib.get_close_matches(name, inspect.signature(sweep).parameters, 1):
                raise ValueError(f"there is no option {name!r}; did you mean {match}?")
    checked = Options.given(options)
    return 1 if checked.transport == "simulated" else checked.ranks or 1


def _replications(
    replications: int | None, seed: int | None, seeds: Iterable[int] | None, precise: bool, most: int | None
) -> tuple[Iterable[int], int, int]:
    """The seeds, and the least and the most of them that a design takes."""
    if seed is not None and seeds is not None:
        raise ValueError("seed chooses a list of seeds, and seeds is one; give one or the other")
    if most is not None and not precise:
        raise ValueError("max_replications is where to give up on a precision; give precision too, or replications")
    given = None if seeds is None else check_seeds(seeds)
    most = None if most is None else whole("max_replications", most, 2)
    if replications is not None:
        least = whole("replications", replications, 2 if precise else 1)
    elif given is not None and not precise:
        least = len(given)
    else:
        least = min(_REPLICATIONS, most or _REPLICATIONS, len(given) if given else _REPLICATIONS)
    most = most or (len(given) if given else max(least, _MOST_REPLICATIONS))
    if given is not None and len(given) < max(least, most):
        raise ValueError(f"there are {len(given)} seeds for {max(least, most)} replications; give more seeds")
    if least > most:
        raise ValueError(f"replications is {least}, which is above max_replications; raise that")
    return given or seeds_from(whole("seed", 0 if seed is None else seed, 0, 2**64 - 1)), least, most
