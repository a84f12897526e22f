"""`watch`, against what the same SimPy code notes by hand."""

import random
import statistics

import pytest
import simpy
from tiny import failure, many, simulated

import musik

UNTIL = 60


def shop(env, kind, seed, log, watch=lambda resource: resource):
    """Customers who give up, and may be pushed aside. The log gets their waits, and is sampled each quarter."""
    draw, desk = random.Random(seed), watch(kind(env, 2))

    def customer():
        came, extra = env.now, {} if kind is simpy.Resource else {"priority": draw.randrange(3)}
        try:
            with desk.request(**extra) as turn:
                turn.callbacks.append(lambda _: log["wait"].append(env.now - came))
                if turn in (yield turn | env.timeout(draw.randrange(1, 6) / 2)):
                    yield env.timeout(draw.randrange(1, 8) / 2)
        except simpy.Interrupt:
            log["pushed"].append(env.now)

    def source():
        while True:
            env.process(customer())
            yield env.timeout(draw.randrange(4) / 2)

    def sampler():
        yield env.timeout(0.25)
        while True:
            log["utilisation"].append(desk.count / 2)
            log["queue"].append(len(desk.queue))
            yield env.timeout(0.5)

    env.process(source())
    env.process(sampler())


def blank():
    return {"wait": [], "utilisation": [], "queue": [], "pushed": []}


class Shop(musik.SimPyProcess):
    optimistic = True

    def __init__(self, kind):
        self.kind, self.log = kind, blank()

    def setup(self, env):
        shop(env, self.kind, self.id, self.log, lambda resource: musik.watch(resource, "desk"))
        self.inport()
        env.process(self.chatter(env))

    def chatter(self, env):
        while True:
            yield env.timeout(self.rng.random())
            self.send(self.rng.randrange(3), 0.0)

    def result(self):
        return self.log


@pytest.mark.parametrize("kind", [simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource])
def test_a_resource(kind, tmp_path):
    with musik.Simulation(many(3, Shop, kind), **simulated()) as simulation:
        simulation.run(20)
        simulation.migrate(1, 0)
        simulation.run(30)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(2)) as simulation:
        result = simulation.run(UNTIL)
    assert result.stats.rolled_back > 0
    for pid in range(3):
        env, log = simpy.Environment(), blank()
        shop(env, kind, pid, log)
        env.run(UNTIL)
        assert result.values[pid] == log and bool(log["pushed"]) == (kind is simpy.PreemptiveResource)
        assert result.monitors["desk.wait"][pid].count == len(log["wait"])
        for name in "wait", "utilisation", "queue":
            figures = result.monitors[f"desk.{name}"][pid]
            assert (figures.mean, figures.max) == (pytest.approx(statistics.fmean(log[name])), max(log[name]))


class Part(musik.SimPyProcess):
    def __init__(self, start):
        self.start = start

    def setup(self, env):
        self.start(env)


@pytest.mark.parametrize("make", [simpy.Store, simpy.FilterStore, simpy.PriorityStore, simpy.Container])
def test_a_store(make):
    def flow(env, store):
        take = (lambda: store.get(1)) if make is simpy.Container else store.get
        take()
        yield env.timeout(2)
        for _ in range(3):
            yield store.put(1)
        yield env.timeout(3)
        yield take()

    def start(env):
        env.process(flow(env, musik.watch(make(env), "bin")))

    monitors = musik.run(many(1, Part, start), 10).monitors
    means = {name: figures.mean for name, figures in monitors.items()}
    assert means == {"bin.queue": 0.2, "bin.stock": (2 * 3 + 1 * 5) / 10, "bin.wait": 1}


def test_what_cannot_be_watched():
    class Own(simpy.Resource):
        PutQueue = type("Line", (list,), {})

    def twice(env):
        musik.watch(musik.watch(simpy.Resource(env), "a"), "b")

    assert "watch it once" in str(failure(many(1, Part, twice)))
    assert "a queue of its own kind, Line" in str(failure(many(1, Part, lambda env: musik.watch(Own(env), "a"))))
    with pytest.raises(ValueError, match="the env of a SimPyProcess"):
        musik.watch(simpy.Resource(simpy.Environment()), "a")
    with pytest.raises(TypeError, match="watch takes a SimPy Resource"):
        musik.watch("a", [])
