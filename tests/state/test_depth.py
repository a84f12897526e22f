"""Depth is no limit: a long chain is sent, recorded, rolled back, moved and saved."""

import sys
from dataclasses import dataclass

import pytest
from commands import script, succeed
from tiny import overtaken, simulated

import musik


def length_of(sort):
    return 100_000 if musik.COMPILED and sort == "dataclass" else 3000


@dataclass(eq=False)
class Link:
    next: object


@dataclass(frozen=True, slots=True)
class FrozenLink:
    next: object


class StatedLink(Link):
    def __getstate__(self):
        return (self.next,)

    def __setstate__(self, state):
        (self.next,) = state


LINKS = {
    "dataclass": (Link, lambda link: link.next),
    "frozen": (FrozenLink, lambda link: link.next),
    "own pickling": (StatedLink, lambda link: link.next),
    "tuple": (lambda link: (link,), lambda link: link[0]),
    "dict": (lambda link: {0: link}, lambda link: link[0]),
}


def end_of(link, sort):
    for _ in range(length_of(sort)):
        link = LINKS[sort][1](link)
    return link


class Hauler(musik.OptimisticProcess):
    def __init__(self, sort):
        self.sort, self.chain = sort, bytearray()
        for _ in range(length_of(sort)):
            self.chain = LINKS[sort][0](self.chain)

    def init(self):
        self.send(2, 9.0, self.chain)

    def execute(self, event):
        end_of(self.chain, self.sort).append(event.data)

    def result(self):
        return self.chain


class Depot(musik.ConservativeProcess):
    def execute(self, event):
        self.record("came", chain=event.data)


@pytest.mark.parametrize("sort", LINKS)
def test_a_long_chain_goes_everywhere(sort, tmp_path):
    model = overtaken(lambda: Hauler(sort), events=2, stragglers=(0.5,))
    model.add(Depot())
    with musik.Simulation(model, **simulated(3, sync=None)) as simulation:
        simulation.run(0)
        assert simulation.run(3).stats.rolled_back > 0
        simulation.migrate(0, 1)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", out=tmp_path / "run") as simulation:
        simulation.run()
    result = musik.load(tmp_path / "run")
    assert end_of(result.values[0], sort) == bytearray([0, 1, 2])
    assert end_of(result.records("came")[0]["chain"], sort) == bytearray()


ON_RANKS = """
    import sys
    import musik

    class Echo(musik.SimProcess):
        def execute(self, event):
            self.got = event.data
            if self.id == 0:
                self.send(1, 1.0, event.data)
        def result(self):
            return self.got

    sys.setrecursionlimit(10**7)  # with which pickle would crash
    chain = []
    for _ in range(100_000):
        chain = [chain]
    model = musik.Model()
    model.add_many(2, lambda _: Echo())
    model.schedule(0, 0.0, chain)
    chain, length = musik.run(model, ranks=2).values[1], 0
    while chain:
        chain, length = chain[0], length + 1
    assert length == 100_000
"""


@pytest.mark.mpi
def test_a_long_chain_crosses_real_ranks_and_comes_back(tmp_path):
    succeed([sys.executable, script(tmp_path, ON_RANKS)], tmp_path)
