"""Whole SimPy models under rollback, moves and checkpoints. Each must give the log that it gives in SimPy alone."""

import functools
import random

import pytest
import simpy
from simpy_scenarios import END, SCENARIOS
from tiny import Laggard, model_of, simulated

import musik

SEED = 1
STRAGGLERS = (0.25, 7.5, 16.0, 24.75, 33.0)
PAUSES = (0.0, 10.0, 26.3)  # before any generator has started, just before the events of a whole time, and between
SAVINGS = ("auto", "copy", "periodic", "incremental")
CANCELLATIONS = ("aggressive", "lazy", "adaptive")

pytestmark = pytest.mark.parametrize("name", SCENARIOS)


class Part(musik.SimPyProcess):
    """Runs a scenario. Stragglers pile up in an inport that the scenario knows nothing of."""

    optimistic = True

    def __init__(self, start):
        self.start = start

    def setup(self, env):
        self.inport()
        self.log = self.start(env, random.Random(SEED))

    def result(self):
        return list(self.log), len(self.inport().items)


class UncutPart(Part):
    uncut = True


def model_for(name, *neighbours):
    scenario = SCENARIOS[name]
    return model_of((UncutPart if scenario.uncut else Part)(scenario.start), *neighbours, seed=SEED)


@functools.cache
def in_simpy(name):
    env, outside = simpy.Environment(), random.getstate()
    random.seed(SEED)
    log = SCENARIOS[name].start(env, random.Random(SEED))
    env.run(END)
    random.setstate(outside)
    assert {entry[1] for entry in log} >= SCENARIOS[name].happenings
    return list(log)


def test_on_one_rank(name):
    assert musik.run(model_for(name), END).values[0] == (in_simpy(name), 0)


@pytest.mark.parametrize("saving", SAVINGS)
def test_under_rollback(name, saving):
    """Each scenario meets every value of both options, and any three in a row meet every pair of values."""
    cancellation = CANCELLATIONS[(list(SCENARIOS).index(name) + SAVINGS.index(saving)) % len(CANCELLATIONS)]
    model = model_for(name, Laggard(*STRAGGLERS))
    result = musik.run(model, END, **simulated(2, saving=saving, cancellation=cancellation))
    assert result.values[0] == (in_simpy(name), len(STRAGGLERS))
    assert result.stats.rolled_back > 0
    assert result.rank_stats[0].rolled_back == result.stats.rolled_back  # the part has that rank to itself


def test_moved_to_and_fro(name):
    with musik.Simulation(model_for(name, Laggard(*STRAGGLERS)), **simulated(3)) as simulation:
        for turn, pause in enumerate(PAUSES):
            simulation.run(pause)
            simulation.migrate(0, 0 if turn % 2 else 2)
        result = simulation.run(END)
    assert result.values[0] == (in_simpy(name), len(STRAGGLERS))
    assert result.stats.migrations == len(PAUSES)
    assert result.stats.rolled_back > 0


def test_resumed_from_each_checkpoint_in_turn(name, tmp_path):
    begin = functools.partial(musik.Simulation, model_for(name, Laggard(*STRAGGLERS)))
    for turn, pause in enumerate(PAUSES):
        with begin(**simulated(2 if turn == 1 else 1)) as simulation:
            assert simulation.run(pause).values[0][0] == [entry for entry in in_simpy(name) if entry[0] < pause]
            simulation.save(tmp_path / str(turn))
        begin = functools.partial(musik.Simulation.load, tmp_path / str(turn))
    with begin() as simulation:
        assert simulation.run(END).values[0] == (in_simpy(name), len(STRAGGLERS))
