"""`Model`: the description of what is simulated."""

from __future__ import annotations

import bisect
import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, SupportsIndex

from musik.core.kernel import Process
from musik.core.naming import Placement
from musik.services import objections, payloads
from musik.services.flags import FIRST_SPAWNED
from musik.services.process import SimProcess
from musik.state import marks, tape
from musik.state.constants import Constants, is_token, told_by_identity

_MOST_PROCESSES = 2**40
_MOST_COPIES = 8  # of shared generators, that are watched


class Batch(NamedTuple):
    first: int
    size: int
    factory: Callable[[int], SimProcess | Process]
    kind: type | None = None  # if it is known


class Input(NamedTuple):
    to: int | str
    time: float
    data: object  # sealed
    priority: int

    @classmethod
    def checked(cls, to: int | str, time: float, data: object, priority: int) -> Input:
        if not hasattr(time, "__float__") or not 0 <= time < math.inf:
            raise ValueError(f"an input's time must be a finite number, zero or more, not {time!r}")
        to = to if isinstance(to, str) else _whole(to, "a process's id", 0, 2**63 - 1)
        priority = _whole(priority, "a priority", -(2**31), 2**31 - 1)
        time = objections.as_time(time, "schedule")
        try:
            return cls(to, time, payloads.seal(data), priority)
        except Exception as error:
            raise ValueError(f"this input cannot be pickled ({error}); payloads travel by value") from error


class Model:
    """Processes, and inputs from outside. Running a model does not change it, so one serves a whole sweep.

    Args:
        seed: Keys every process's random stream. An integer from 0 to 2**64 - 1.
        warm_up: Monitors ignore what comes before this time. Nothing else does.

    Attributes:
        placement: Where processes go when the run does not say: `"block"`, `"round_robin"`, or a function from
            (id, ranks) to a rank.
    """

    _warm_up = 0.0  # of a model that was pickled without one
    _trusted = False  # whether many quick runs like it have just been made, so that its habits need no watching

    def __init__(self, seed: int = 0, *, warm_up: float = 0.0) -> None:
        self.seed, self.warm_up = seed, warm_up
        self.placement: Placement = "block"
        self._batches: list[Batch] = []
        self._names: dict[str, int] = {}
        self._inputs: list[Input] = []
        self._generators: list[object] = []  # of random numbers, in the last process with any that `add` copied
        self._copies: dict[int, tuple[str, object]] = {}  # a process with a copy of a shared one: which, and its mark
        self._links: Callable[[int], Iterable[int | str] | None] | None = None

    @property
    def seed(self) -> int:
        """The key of every random stream."""
        return self._seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self._seed = _whole(seed, "a seed", 0, 2**64 - 1)

    @property
    def warm_up(self) -> float:
        """The time before which monitors count nothing."""
        return self._warm_up

    @warm_up.setter
    def warm_up(self, warm_up: float) -> None:
        if not hasattr(warm_up, "__float__") or not 0 <= warm_up < math.inf:
            raise ValueError(f"warm_up is a time, so it must be a finite number, zero or more, not {warm_up!r}")
        self._warm_up = float(warm_up)

    def __len__(self) -> int:
        return self._batches[-1].first + self._batches[-1].size if self._batches else 0

    def add(self, process: SimProcess | Process, *, name: str | None = None) -> int:
        """Add a copy of a process, taken now, and return its id. Others may send to it by `name`."""
        if not isinstance(process, SimProcess | Process):
            raise TypeError(f"add takes an instance of a SimProcess subclass, not {process!r}")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"a process's name is a string, not {name!r}")
        if name in self._names:
            raise ValueError(f"process {self._names[name]} is already named {name!r}; choose another name")
        try:
            writer = tape.write_process(process, is_token)
            original = writer.tape()
            original.open(())
        except Exception as error:
            raise ValueError(
                f"this {type(process).__name__} cannot be copied ({error}); "
                "build that part in init, or use add_many, whose factory runs on the rank that hosts the process"
            ) from error
        if any(told_by_identity(node) for node in writer.nodes if node is not process):
            objections.mind_constants(process, _constants_of(type(process)), "Model.add")  # type: ignore[arg-type]
        (pid,) = self.add_many(1, functools.partial(_copy, original))
        self._batches[-1] = self._batches[-1]._replace(kind=type(process))
        if generators := [node for node in writer.nodes if marks.is_generator(node)]:
            self._note_copies(pid, generators)
        if name is not None:
            self._names[name] = pid
        return pid

    def _note_copies(self, pid: int, generators: list[object]) -> None:
        shared = {id(each): "another process's generator of random numbers" for each in self._generators}
        shared |= {id(each): f"the global generator of {module}" for module, each in marks.shared_generators().items()}
        self._generators = generators
        for generator in generators:
            if id(generator) in shared and len(self._copies) < _MOST_COPIES:
                self._copies[pid] = shared[id(generator)], marks.mark(generator)

    def add_many(self, count: int, factory: Callable[[int], SimProcess | Process]) -> range:
        """Add `count` processes and return their ids. `factory(i)`, for i from 0, runs on the rank that hosts each."""
        first = len(self)
        count = _whole(count, "a count of processes", 0, _MOST_PROCESSES - first)
        if not callable(factory):
            raise TypeError(f"add_many takes a function from a number to a fresh process, not {factory!r}")
        if count:
            self._batches.append(Batch(first, count, factory))
        return range(first, first + count)

    def schedule(self, to: int | str, time: float, data: object = None, *, priority: int = 0) -> None:
        """Add an event from outside, for a process given by id or name. Its `source` is `EXTERNAL`.

        It counts in the runs that start after this call. One that is paused takes inputs by `Simulation.schedule`.
        """
        self._inputs.append(Input.checked(to, time, data, priority))

    def declare_links(self, links: Callable[[int], Iterable[int | str] | None]) -> None:
        """Say who sends to whom, so that null messages go only where they are needed.

        `links(id)` gives the ids or names that a process may send to, or None if it may send anywhere, stop, publish or
        spawn. A process that does otherwise is an error, under any options.
        """
        if not callable(links):
            raise TypeError(f"declare_links takes a function from an id to the ids that it sends to, not {links!r}")
        self._links = links

    def _code(self) -> list[object]:
        roots = [batch.kind or batch.factory for batch in self._batches]
        return list({id(root): root for root in roots}.values())

    def _make(self, pid: int) -> object:
        batch = self._batches[bisect.bisect_right(self._batches, pid, key=_first) - 1]
        return batch.factory(pid - batch.first)


def resolve(to: int | str, names: dict[str, int], count: int) -> int:
    """The id of a process that is given by id or name."""
    pid = names.get(to, -1) if isinstance(to, str) else operator.index(to) if hasattr(to, "__index__") else -1
    if not (0 <= pid < count or FIRST_SPAWNED <= pid < 2 * FIRST_SPAWNED):
        raise ValueError(f"there is no process {to!r}; give a name from Model.add, or an id from 0 to {count - 1}")
    return pid


_first = operator.attrgetter("first")


@functools.lru_cache(maxsize=8)
def _constants_of(kind: type) -> Constants:
    return Constants([kind])


def _copy(original: tape.Tape, _: int) -> Any:
    return original.open(())


def _whole(value: SupportsIndex, what: str, least: int, most: int) -> int:
    if not hasattr(value, "__index__") or not least <= operator.index(value) <= most:
        raise ValueError(f"{what} must be an integer from {least} to {most}, not {value!r}")
    return operator.index(value)
