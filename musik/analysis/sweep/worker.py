"""A worker: a new interpreter that is given a job once, and then makes one run at a time."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
import sys
from typing import NamedTuple

from musik.analysis import interpreter
from musik.analysis.interpreter import Interpreter, Request
from musik.analysis.sweep.footprint import Footprint
from musik.analysis.sweep.identity import changes, identity_of
from musik.analysis.sweep.job import Job, Outcome, Run, Runner
from musik.runtime.ambience import Ambience, Remark
from musik.simulation import mention_slow_path
from musik.transport.environment import any_launcher

# The workers fill the cores. And a sum's last bits may depend on the number of threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Surroundings(NamedTuple):
    """What a worker takes over from the script before it imports anything, on whichever host it is."""

    path: list[str]
    folder: str
    environment: dict[str, str]
    ambience: Ambience

    @classmethod
    def here(cls) -> Surroundings:
        hash_seed = os.environ.get("PYTHONHASHSEED", "")
        environment = {name: os.environ.get(name, one) for name, one in _ONE_THREAD.items()}
        environment["PYTHONHASHSEED"] = hash_seed if hash_seed.isdecimal() else "0"  # so that all sets have one order
        environment["PYTHONOPTIMIZE"] = str(sys.flags.optimize or "")
        ambience = Ambience.of_this_interpreter()._replace(environment={})  # which may hold secrets
        return cls(interpreter.search_path(), os.getcwd(), environment, ambience)


class Parcel(NamedTuple):
    """How to make one more worker. `identity` is that of the job, as the first worker found it."""

    surroundings: Surroundings
    set_up: list[Request]
    identity: dict[str, str]


class Worker(Interpreter):
    """`remarks` are its warnings and log records, which wait there for the script."""

    def __init__(self, surroundings: Surroundings) -> None:
        environment = dict(os.environ)
        if any_launcher():
            from musik.transport.launcher import environment_for

            environment = environment_for(sys.executable)  # or MPI would take it for the task that started it
        super().__init__(environment | surroundings.environment)
        self.name, self.surroundings, self.remarks = os.urandom(8).hex(), surroundings, list[Remark]()

    def prepare(self) -> None:
        self.call(settle_in, self.surroundings)

    def hear(self, remarks: list[Remark]) -> None:
        self.remarks += remarks

    def unpack(self, parcel: Parcel) -> None:
        self.repeat(parcel.set_up)
        self.call(_begin, parcel.identity)

    def attempt(self, run: Run) -> Outcome:
        outcome: Outcome = self.call(_attempt, run)
        return outcome


def equip(workers: list[Worker], job: Job) -> Parcel:
    """Give new workers a job, with what the script has set."""
    environment = {name: os.environ[name] for name in Footprint(job.code()).environment()}
    interpreter.furnish(workers, job, job.code())
    for worker in workers:
        worker.ask(_begin, None)
    identity, *_ = [worker.answer() for worker in workers]
    surroundings = workers[0].surroundings
    return Parcel(
        surroundings._replace(environment=environment | surroundings.environment), workers[0].set_up, identity
    )


# The worker's side

_loading: list[Surroundings] = []


def is_loading() -> bool:
    """Whether this is a worker that is importing the model's modules."""
    return bool(_loading)


def settle_in(surroundings: Surroundings) -> None:
    from musik.transport.lifeline import HIDDEN

    _loading.append(surroundings)
    os.environ.update(json.loads(os.environ.pop(HIDDEN, "{}")))
    sys.path[:] = dict.fromkeys([*surroundings.path, *sys.path])
    with contextlib.suppress(OSError):  # another host may not have it
        os.chdir(surroundings.folder)
    interpreter.adopt(surroundings.ambience)


@functools.cache
def runner() -> Runner:
    with contextlib.redirect_stderr(io.StringIO()):  # the script says it for all
        mention_slow_path()
    made = Runner(interpreter.given())
    interpreter.adopt(_loading.pop().ambience)  # over what the model's modules set up as they were imported
    return made


def _begin(expected: dict[str, str] | None) -> dict[str, str]:
    identity = identity_of({}, runner().isolation.footprint, paths=False)
    if expected is not None and (changed := changes(expected, identity)):
        raise ValueError(
            f"here the model differs from the one that the sweep began with, in {changed}; "
            "every host needs the same files and the same Python, and they must not change while it runs"
        )
    return identity


def _attempt(run: Run) -> Outcome:
    return runner().attempt(run)
