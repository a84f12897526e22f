"""What earlier runs leave behind is collected."""

import gc
import weakref

import pytest
from tiny import many

import musik
from musik.runtime import garbage


class Knot:
    def __init__(self, size):
        self.itself, self.parts = self, [[] for _ in range(size)]


class Knotted(musik.SimProcess):
    def __init__(self, knots, size):
        self.knot = Knot(size)
        knots.add(self.knot)

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.frozen = gc.get_freeze_count()

    def result(self):
        return self.frozen


@pytest.mark.parametrize(("size", "runs", "most"), [(0, 200, 100), (garbage._LARGE + 2000, 3, 1)])
def test_cycles_of_earlier_runs_do_not_pile_up(size, runs, most):
    knots, before = weakref.WeakSet(), gc.get_freeze_count()
    for _ in range(runs):
        result = musik.run(many(1, Knotted, knots, size))
    assert len(knots) <= most
    assert (result.values[0] > before + size) == bool(size)  # only a large set-up is hidden from the collector
