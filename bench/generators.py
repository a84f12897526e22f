"""Processes written as generators: their speed beside SimPy's, and what speculation gains and costs.

Contenders take turns, and each one's fastest turn counts. Set-up is left out.
"""

import argparse
import contextlib
import math
import random
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

import simpy

import musik
from bench.examples import least_cost
from bench.pairing import interleave, table, timed
from bench.turns import Turns
from musik.examples import jackson, jackson_simpy

LOAD = 0.8
Life = Generator[Any, Any, None]


class Shop:
    """M/M/1 as SimPy's users write it: a process for each customer, or one for the server, which takes from a store."""

    def __init__(self, env: simpy.Environment, rng: Any, with_store: bool) -> None:
        self.env, self.rng, self.served, self.spent = env, rng, 0, 0.0
        self.counter, self.line = simpy.Resource(env), simpy.Store(env)
        env.process(self.door() if with_store else self.arrivals())
        env.process(self.server())

    def arrivals(self) -> Life:
        while True:
            yield self.env.timeout(self.rng.expovariate(LOAD))
            self.env.process(self.customer())

    def customer(self) -> Life:
        arrived = self.env.now
        with self.counter.request() as turn:
            yield turn
            yield self.env.timeout(self.rng.expovariate(1.0))
        self.served += 1
        self.spent += self.env.now - arrived

    def door(self) -> Life:
        while True:
            yield self.env.timeout(self.rng.expovariate(LOAD))
            self.line.put(self.env.now)

    def server(self) -> Life:
        while True:
            arrived = yield self.line.get()
            yield self.env.timeout(self.rng.expovariate(1.0))
            self.served += 1
            self.spent += self.env.now - arrived


class Part(musik.SimPyProcess):
    def __init__(self, with_store: bool) -> None:
        self.with_store = with_store

    def setup(self, env: simpy.Environment) -> None:
        self.shop = Shop(env, self.rng, self.with_store)

    def result(self) -> float:
        return self.shop.spent / max(1, self.shop.served)


class Door(musik.CoroutineProcess):
    def run(self) -> Life:
        while True:
            yield self.wait(self.rng.expovariate(LOAD))
            self.send(0, 0.0)


class Server(musik.CoroutineProcess):
    def run(self) -> Life:
        self.served, self.spent = 0, 0.0
        while True:
            customer = yield self.receive()
            yield self.wait(self.rng.expovariate(1.0))
            self.served += 1
            self.spent += self.now - customer.time

    def result(self) -> float:
        return self.spent / max(1, self.served)


def model_of(*processes: musik.SimProcess) -> musik.Model:
    model = musik.Model(seed=1)
    for process in processes:
        model.add(process)
    return model


def queue(rounds: int, span: float = 20_000.0) -> str:
    def in_simpy(with_store: bool) -> Callable[[], float]:
        env = simpy.Environment()
        Shop(env, random.Random(1), with_store)
        return timed(lambda: env.run(env.now + span))

    with contextlib.ExitStack() as stack:
        models = model_of(Part(False)), model_of(Part(True)), model_of(Server(), Door())
        runs = [Turns(stack.enter_context(musik.Simulation(model)), span) for model in models]
        contenders: list[Callable[[], float]] = [in_simpy(False), in_simpy(True), *runs]
        resource, store, *ours = map(min, interleave(dict(enumerate(contenders)), rounds).values())
    if not all(math.isclose(run.result.values[0], 1 / (1 - LOAD), rel_tol=0.25) for run in runs):
        raise SystemExit("the mean time in the queue is not what the formula gives")
    rows = [
        [
            "A process for each customer, and a `Resource`",
            1e6 * resource / span / LOAD,
            resource / ours[0],
            resource / ours[2],
        ],
        ["Two processes and a `Store`", 1e6 * store / span / LOAD, store / ours[1], store / ours[2]],
    ]
    return table(["M/M/1 in SimPy", "µs a customer", "The same as a `SimPyProcess`", "Two `CoroutineProcess`"], rows)


class Holder(musik.CoroutineProcess):
    """Standard PHOLD: ten events each, of which a quarter go anywhere, after an exponential delay."""

    optimistic = True

    def __init__(self, holders: int) -> None:
        self.holders, self.seen = holders, 0

    def run(self) -> Life:
        for _ in range(10):
            self.send(self.id, self.rng.expovariate(1.0))
        while True:
            yield self.receive()
            self.seen += 1
            to = self.rng.randrange(self.holders) if self.rng.random() < 0.25 else self.id
            self.send(to, self.rng.expovariate(1.0))

    def result(self) -> int:
        return self.seen


class Machine(musik.CoroutineProcess):
    """One of a ring. It takes a job through three steps, and hands it on at once: mostly nearby, at times anywhere."""

    optimistic = True

    def __init__(self, machines: int) -> None:
        self.machines, self.done = machines, 0

    def run(self) -> Life:
        self.send(self.id, 0.0, 0)
        while True:
            job = yield self.receive()
            for _ in range(3):
                yield from self.step()
            self.done += 1
            far = self.rng.random() < 0.25
            hop = self.rng.randrange(self.machines) if far else self.rng.choice((-1, 1))
            self.send((self.id + hop) % self.machines, 0.0, job.data + 1)

    def step(self) -> Life:
        yield self.wait(self.rng.expovariate(3.0))

    def result(self) -> int:
        return self.done


class Hall(musik.SimPyProcess):
    """Each of its visitors sleeps and takes a turn at a desk. One wakes in each unit of time, whatever their number."""

    optimistic = True

    def __init__(self, halls: int, visitors: int) -> None:
        self.halls, self.visitors, self.served, self.letters = halls, visitors, 0, 0

    def setup(self, env: simpy.Environment) -> None:
        self.desk = simpy.Resource(env, capacity=2)
        for _ in range(self.visitors):
            env.process(self.visitor())
        env.process(self.porter(self.inport()))

    def visitor(self) -> Life:
        while True:
            yield self.env.timeout(self.rng.expovariate(1 / self.visitors))
            with self.desk.request() as turn:
                yield turn
                yield self.env.timeout(self.rng.expovariate(1.0))
            self.served += 1
            if self.rng.random() < 0.05:
                self.send(self.rng.randrange(self.halls), 0.0)

    def porter(self, letters: simpy.Store) -> Life:
        while True:
            yield letters.get()
            self.letters += 1

    def result(self) -> tuple[int, int]:
        return self.served, self.letters


def many(count: int, make: Callable[[], musik.SimProcess]) -> musik.Model:
    model = musik.Model(seed=1)
    model.add_many(count, lambda _: make())
    return model


def without_lookahead(name: str, model: musik.Model, span: float, rounds: int) -> list[object]:
    layouts: list[musik.RunOptions] = [{}, {"ranks": 2, "sync": "conservative"}, {"ranks": 2}]
    with contextlib.ExitStack() as stack:
        runs = [Turns(stack.enter_context(musik.Simulation(model, **layout)), span, span) for layout in layouts]
        times = interleave(dict(enumerate(runs)), rounds).values()
    if any(run.result.values != runs[0].result.values for run in runs):
        raise SystemExit(f"{name}: the results differ between layouts")
    alone, conservative, optimistic = (least_cost(seconds, runs[0].events) for seconds in times)
    return [name, 1e6 * alone, alone / conservative, alone / optimistic, runs[2].undone()]


def speculation(rounds: int, sizes: Sequence[int]) -> str:
    cases = [
        ("PHOLD as 1,000 coroutines", many(1000, partial(Holder, 1000)), 10.0),
        ("jackson: 2,048 coroutines", jackson.build(1024, transit=0.0), 100.0),
        ("jackson_simpy: 512 stations in 64 parts", jackson_simpy.build(512, transit=0.0, parts=64), 40.0),
        ("1,000 coroutines that hand jobs on at once", many(1000, partial(Machine, 1000)), 60.0),
        *((f"16 SimPy parts of {size:,} generators", many(16, partial(Hall, 16, size)), 1000.0) for size in sizes),
    ]
    header = ["No lookahead", "µs an event, 1 rank", "Gain, conservative", "Gain, optimistic", "Undone"]
    return table(header, [without_lookahead(*case, rounds) for case in cases])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--sizes", type=int, nargs="*", default=[10, 100, 1000, 10_000], help="generators in a part")
    options = parser.parse_args()
    print(queue(3 * options.rounds), end="\n\n", flush=True)
    print(speculation(options.rounds, options.sizes))


if __name__ == "__main__":
    main()
