"""Models in everyday Python on one rank, beside the same handlers on SimPy.

SimPy is at its fastest: handlers are callbacks on timeouts, nothing is copied or checked, and all draw from one
`random.Random`. The two take turns, and each one's fastest run counts, since other work only ever slows a run down.
Set-up is left out. They draw other random numbers, so they must run about as many events, and the ratio is of rates.
"""

import argparse
import importlib.util
import math
import operator
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import simpy

import musik
from bench.pairing import interleave, table
from musik.examples import exchange, phold, workshop

PROCESSES, POPULATION, LOOKAHEAD, MEAN, REMOTE = 1000, 10, 1.0, 1.0, 0.25
PHOLD_UNTIL = 80.0
TOLERANCE = 0.05  # between the two counts of events


class Run(NamedTuple):
    events: int
    seconds: float


def run_musik(build: Callable[[], musik.Model], until: float) -> Run:
    stats = musik.run(build(), until, ranks=1).stats
    return Run(stats.committed, stats.run_seconds)


def run_simpy(fill: Callable[[simpy.Environment], None], until: float) -> Run:
    env = simpy.Environment()
    fill(env)
    start = time.perf_counter()
    env.run(until)
    seconds = time.perf_counter() - start
    return Run(next(env._eid) - len(env._queue), seconds)  # those scheduled, less those left: counting would cost


def load(name: str, path: Path) -> ModuleType:
    """Run a file, of source or compiled, as a new module."""
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def example_on_simpy(source: Path, env: simpy.Environment) -> None:
    """Build and start an example whose `import musik` finds SimPy behind the few names that it uses."""
    timeout: Any = simpy.Timeout
    rng = random.Random(1)
    processes: list[Any] = []
    handlers: list[Callable[[simpy.Event], None]] = []

    class SimProcess:
        now = property(operator.attrgetter("env._now"))

        def send(self, to: int, delay: float, data: object = None) -> None:
            event = timeout(env, delay)
            event.data = data
            event.callbacks.append(handlers[to])

    def add_many(count: int, factory: Callable[[int], Any]) -> None:
        processes.extend(map(factory, range(count)))

    def model(seed: int) -> SimpleNamespace:
        return SimpleNamespace(add_many=add_many)

    stand_in = SimpleNamespace(SimProcess=SimProcess, Model=model, Tally=musik.Tally, Event=None, Result=None)
    with mock.patch.dict(sys.modules, musik=stand_in):
        load("example_on_simpy", source).build()
    handlers += [process.execute for process in processes]
    for number, process in enumerate(processes):
        process.id, process.rng, process.env = number, rng, env
        process.init()


def compiled_copy(source: Path, folder: Path) -> ModuleType | None:
    """An example after `musik compile`, or None, with a word on why, if it cannot be compiled."""
    copy = Path(shutil.copy(source, folder / f"compiled_{source.parent.name}.py"))
    done = subprocess.run([sys.executable, "-m", "musik", "compile", copy], capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        print(f"Skipping {source.parent.name}, compiled: {reason}", file=sys.stderr)
        return None
    return load(copy.stem, copy.with_suffix(EXTENSION_SUFFIXES[0]))


@dataclass
class Token:
    sender: int
    receiver: int
    sent: float
    number: int


class DataclassNode(phold.Node):  # type: ignore[misc]
    def execute(self, event: musik.Event) -> None:
        rng = self.rng
        to = rng.randrange(self.processes) if rng.random() < self.remote else self.id
        self.send(to, self.least + rng.expovariate(self.rate), Token(self.id, to, self.now, self.seen))
        self.seen += 1


class DictNode(phold.Node):  # type: ignore[misc]
    def execute(self, event: musik.Event) -> None:
        rng = self.rng
        to = rng.randrange(self.processes) if rng.random() < self.remote else self.id
        token = {"sender": self.id, "receiver": to, "sent": self.now, "number": self.seen}
        self.send(to, self.least + rng.expovariate(self.rate), token)
        self.seen += 1


NODES = {"no payload": phold.Node, "a dataclass": DataclassNode, "a dict": DictNode}


def phold_on_musik(payload: str) -> musik.Model:
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: NODES[payload](PROCESSES, POPULATION, LOOKAHEAD, MEAN, REMOTE))
    return model


def phold_on_simpy(payload: str, env: simpy.Environment) -> None:
    """The handlers are written out, with no `send` between them and SimPy. A timeout's value is its receiver."""
    timeout: Any = simpy.Timeout
    rng, rate, seen = random.Random(1), 1 / MEAN, [0] * PROCESSES

    def bare(event: simpy.Event) -> None:
        node = event._value
        to = rng.randrange(PROCESSES) if rng.random() < REMOTE else node
        timeout(env, LOOKAHEAD + rng.expovariate(rate), to).callbacks.append(bare)
        seen[node] += 1

    def with_dataclass(event: simpy.Event) -> None:
        node = event._value
        to = rng.randrange(PROCESSES) if rng.random() < REMOTE else node
        sent = timeout(env, LOOKAHEAD + rng.expovariate(rate), to)
        sent.data = Token(node, to, env._now, seen[node])
        sent.callbacks.append(with_dataclass)
        seen[node] += 1

    def with_dict(event: simpy.Event) -> None:
        node = event._value
        to = rng.randrange(PROCESSES) if rng.random() < REMOTE else node
        sent = timeout(env, LOOKAHEAD + rng.expovariate(rate), to)
        sent.data = {"sender": node, "receiver": to, "sent": env._now, "number": seen[node]}
        sent.callbacks.append(with_dict)
        seen[node] += 1

    handler = {"no payload": bare, "a dataclass": with_dataclass, "a dict": with_dict}[payload]
    for node in range(PROCESSES):
        for _ in range(POPULATION):
            timeout(env, LOOKAHEAD + rng.expovariate(rate), node).callbacks.append(handler)


def compare(
    builds: dict[str, Callable[[], musik.Model]], fill: Callable[[simpy.Environment], None], until: float, rounds: int
) -> list[list[object]]:
    """A row for each form of one model on musik."""
    contenders = {name: partial(run_musik, build, until) for name, build in builds.items()}
    runs = interleave({"SimPy": partial(run_simpy, fill, until), **contenders}, rounds)
    fastest = {name: min(samples, key=lambda run: run.seconds) for name, samples in runs.items()}
    theirs = fastest.pop("SimPy")
    if len({run.events for name in builds for run in runs[name]}) > 1:
        raise SystemExit(f"the runs of {' and '.join(builds)} differ in their counts of events")
    rows: list[list[object]] = []
    for name, ours in fastest.items():
        if not math.isclose(ours.events, theirs.events, rel_tol=TOLERANCE):
            raise SystemExit(f"{name} ran {ours.events:,} events on musik, but {theirs.events:,} on SimPy")
        our_cost, their_cost = (1e6 * run.seconds / run.events for run in (ours, theirs))
        rows.append([name, ours.events, our_cost, their_cost, their_cost / our_cost])
    return rows


def main() -> None:
    """Print a row for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    if not musik.COMPILED:
        raise SystemExit("musik's core is not compiled, so its speed means nothing; install it with a C compiler")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, example in {"exchange": exchange, "workshop": workshop}.items():
            source, builds = Path(example.__file__), {name: example.build}
            if compiled := compiled_copy(source, Path(folder)):
                builds[f"{name}, compiled"] = compiled.build
            rows += compare(builds, partial(example_on_simpy, source), example.UNTIL, rounds)
    for payload in NODES:
        builds = {f"PHOLD, {payload}": partial(phold_on_musik, payload)}
        rows += compare(builds, partial(phold_on_simpy, payload), PHOLD_UNTIL, rounds)
    print(table(["Model", "Events", "µs an event, musik", "µs an event, SimPy", "Times SimPy"], rows))


if __name__ == "__main__":
    main()
