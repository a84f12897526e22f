"""What the tests that are made of tiny models share."""

import gc
import importlib.util
import math
import pathlib

import pytest

import musik


def simulated(ranks=3, chaos=1, sync="optimistic", **more):
    return {"ranks": ranks, "transport": "simulated", "chaos": chaos, "sync": sync, "placement": "round_robin", **more}


LAYOUTS = {"alone": {}, "conservative": simulated(sync="conservative"), "optimistic": simulated()}
everywhere = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


def model_of(*processes, seed=0):
    model = musik.Model(seed)
    for process in processes:
        model.add(process)
    return model


def many(count, kind, *arguments, seed=0):
    model = musik.Model(seed)
    model.add_many(count, lambda _: kind(*arguments))
    return model


def failure(model, until=math.inf, **options):
    with pytest.raises(musik.ModelError) as caught:
        musik.run(model, until, **options)
    return caught.value


def alive(kind):
    """How many instances of a class exist, for a class whose instances the collector tracks."""
    gc.collect()
    return sum(type(thing) is kind for thing in gc.get_objects())


def source_of(module):
    """A module's Python twin, whichever form is in use."""
    path = pathlib.Path(module.__file__).with_name(module.__name__.rpartition(".")[2] + ".py")
    spec = importlib.util.spec_from_file_location(f"{module.__name__}_source", path)
    twin = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(twin)
    return twin


class Script(musik.SimProcess):
    """Calls `start(self)` in init and `react(self, event)` on each event. Its result lists (time, source, data)."""

    def __init__(self, start=None, react=None, lookahead=0.0):
        self.start, self.react, self.lookahead, self.log = start, react, lookahead, []

    def init(self):
        if self.start:
            self.start(self)

    def execute(self, event):
        self.log.append((event.time, event.source, event.data))
        if self.react:
            self.react(self, event)

    def result(self):
        return self.log


def at(time, action, lookahead=0.0):
    """A Script that calls `action(self)` once, in an event that it sends itself."""

    def react(self, event):
        if event.source == self.id and event.data == "cue":
            self.log.pop()
            action(self)

    return Script(lambda self: self.send(self.id, time, "cue"), react, lookahead)


class Laggard(musik.ConservativeProcess):
    """Crawls to each of `times` in steps that each take a round of LBTS, and then sends process 0 a straggler."""

    def __init__(self, *times, data="straggler"):
        self.times, self.data = times, data

    def init(self):
        for time in self.times:
            self.send(self.id, time, 5)

    def execute(self, event):
        if event.data:
            self.send(self.id, 0.0, event.data - 1)
        else:
            self.send(0, 0.0, self.data)


def overtaken(process, events=8, stragglers=(0.5, 3.5)):
    """A model in which process 0, with inputs 1, 2... at those times, runs ahead of another rank and is rolled back."""
    model = musik.Model()
    model.add_many(1, lambda _: process())
    model.add(Laggard(*stragglers, data=0))
    for number in range(1, events + 1):
        model.schedule(0, number, number)
    return model
