"""What the check does to a paused simulation: move its processes, or save it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence

from musik.analysis.fingerprint import Change, Fingerprint, fingerprint, fingerprints, first_change
from musik.analysis.verify.probe import Step
from musik.analysis.verify.reach import parts
from musik.runtime.engine import Engine
from musik.services.process import SimProcess
from musik.simulation import Simulation

_MOST_REAL_MOVES = 16


def times(log: Sequence[Step], count: int) -> list[float]:
    """When to pause the run that has this log, so as to cut it into equal parts."""
    events = [step.time for step in log if step.events] or [0.0]
    return sorted({events[part * len(events) // (count + 1)] for part in range(1, count + 1)})


class Mover:
    """Moves every process of simulated ranks to the next rank."""

    def __init__(self) -> None:
        self.moves = 0
        self.refusals: dict[str, str] = {}  # by class

    def __call__(self, simulation: Simulation) -> None:
        engine, before = _engine(simulation), _whereabouts(simulation)
        plan = {pid: (rank + 1) % len(engine.ranks) for pid, (rank, _) in before.items()}
        engine.move(lambda _: plan, insist=False)  # at one go, where `migrate` would take a round for each
        for pid, (rank, process) in _whereabouts(simulation).items():
            if rank == plan[pid]:
                self.moves += 1
            elif type(process).__name__ not in self.refusals:
                try:
                    simulation.migrate(pid, plan[pid])
                except ValueError as error:
                    self.refusals[type(process).__name__] = str(error.__cause__ or error)


def swap_some(log: Sequence[Step], simulation: Simulation) -> None:
    """Move a few processes of each class between two real ranks on which they were placed in turn."""
    by_class: dict[str, dict[int, None]] = {}
    for step in log:
        by_class.setdefault(step.kind, {})[step.process] = None
    for members in by_class.values():
        for pid in list(members)[: max(1, _MOST_REAL_MOVES // len(by_class))]:
            with contextlib.suppress(ValueError):  # the pass of moves names what cannot move
                simulation.migrate(pid, (pid + 1) % 2)


class Saver:
    """Writes a checkpoint at each pause, in a folder."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.paths: dict[float, str] = {}  # by time
        self.refusals: list[str] = []

    def __call__(self, simulation: Simulation) -> None:
        time = _engine(simulation).legs.floor[0]
        path = os.path.join(self.folder, f"at {time!r}")
        try:
            simulation.save(path)
            self.paths[time] = path
        except (ValueError, OSError) as error:
            self.refusals.append(str(error))


class Witness:
    """Does something in a pause of simulated ranks, and keeps the first change that it made to each process."""

    def __init__(self, act: Callable[[Simulation], None]) -> None:
        self.act = act
        self.changes: dict[int, tuple[str, Change]] = {}  # with the name of its class

    def __call__(self, simulation: Simulation) -> None:
        before = {pid: _contents(process) for pid, (_, process) in _whereabouts(simulation).items()}
        self.act(simulation)
        for pid, (_, process) in sorted(_whereabouts(simulation).items()):
            if pid not in self.changes and (change := first_change(before[pid], _contents(process))):
                self.changes[pid] = type(process).__name__, change


def _engine(simulation: Simulation) -> Engine:
    assert isinstance(simulation._engine, Engine)
    return simulation._engine


def _whereabouts(simulation: Simulation) -> dict[int, tuple[int, SimProcess]]:
    return {host.id: (rank.number, host.process) for rank in _engine(simulation).ranks for host in rank.hosts()}


def _contents(process: SimProcess) -> dict[str, Fingerprint]:
    attributes = process.kernel_attributes()
    return fingerprints(attributes) | {
        label: fingerprint(fields) for name, value in attributes.items() for label, fields in _hidden(name, value)
    }


def _hidden(name: str, value: object) -> Iterator[tuple[str, object]]:
    """A fingerprint goes by an object's pickling hooks, so it lacks what they leave out."""
    hooked = [
        part
        for part in parts(value)
        if not isinstance(part, type | SimProcess) and hasattr(part, "__dict__")
        if type(part).__getstate__ is not object.__getstate__ or type(part).__reduce__ is not object.__reduce__
    ]
    for field in sorted({field for part in hooked for field in vars(part)}):
        values = [vars(part)[field] for part in hooked if field in vars(part)]
        yield (
            (f"{name}.{field}", values[0]) if len(hooked) == 1 and hooked[0] is value else (f"{name}...{field}", values)
        )
