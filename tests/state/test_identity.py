"""What a model tells apart by identity stays itself through a pickle, or is refused."""

import enum
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
from commands import script, succeed
from tiny import Script, everywhere, failure, model_of, overtaken, simulated

import musik

PHASES = """
    import sys
    import numpy as np
    import musik

    def idle():
        pass

    class Worker(musik.SimProcess):
        lookahead = 0.1
        def init(self):
            self.phase, self.same, self.seen = idle, 0, 0
            self.opaque = np.random.default_rng(1)  # so that the state is saved by pickle
            self.send(self.id, 1.0, idle)
        def execute(self, event):
            self.seen += 1
            self.same += self.phase is idle and event.data is idle
            self.send(self.rng.randrange(4), 0.1 + self.rng.random(), idle)
        def result(self):
            return self.same, self.seen

    model = musik.Model()
    model.add_many(4, lambda _: Worker())
    with musik.Simulation(model, ranks=2, sync="optimistic", transport=sys.argv[1]) as simulation:
        simulation.run(5)
        simulation.migrate(0, 1)
        simulation.run(10)
        simulation.save("saved")
    with musik.Simulation.load("saved", ranks=2, transport=sys.argv[1]) as simulation:
        result = simulation.run(20)
    assert all(same == seen > 0 for same, seen in result.values.values())
    assert result.stats.rolled_back or sys.argv[1] == "mpi"
"""
IDLE = object()


@pytest.mark.parametrize("transport", ["simulated", pytest.param("mpi", marks=pytest.mark.mpi)])
def test_a_function_of_a_script_stays_itself(transport, tmp_path):
    succeed([sys.executable, script(tmp_path, PHASES), transport], tmp_path)
    with musik.Simulation.load(tmp_path / "saved") as simulation:  # in a program that has never seen it
        assert all(same == seen > 0 for same, seen in simulation.run(20).values.values())


class Marked(musik.OptimisticProcess):
    def init(self):
        self.mark, self.opaque = IDLE, np.random.default_rng(1)

    def execute(self, event):
        self.record("seen", same=self.mark is IDLE)


def test_a_sentinel_survives_a_save_by_pickle():
    result = musik.run(overtaken(Marked), **simulated(2, sync=None))
    assert result.stats.rolled_back > 0
    assert [row["same"] for row in result.records("seen")] == [True] * 10


@dataclass(unsafe_hash=True)
class Town:
    name: str
    roads: dict = field(default_factory=dict, compare=False)


def towns():
    one, other = Town("a"), Town("b")
    one.roads[other] = other.roads[one] = 1
    return one


def over_a_buffer():
    raw = bytearray(16)
    return raw, np.frombuffer(raw)


def with_a_row():
    table = np.zeros(3, dtype=[("x", float)])
    return table, table[1]


@pytest.mark.parametrize(
    ("make", "why"),
    [(object, "Enum"), (towns, "'name'"), (over_a_buffer, "NumPy view"), (with_a_row, "NumPy view")],
    ids=["sentinel", "keys on a cycle", "buffer", "row"],
)
def test_state_that_would_not_come_back_is_neither_saved_nor_moved(make, why, tmp_path):
    class Holder(musik.ConservativeProcess):
        def init(self):
            self.awkward = make()

    with pytest.raises(ValueError, match=f"Holder 0 cannot be saved.*{why}"):
        musik.run(model_of(Holder()), checkpoint=tmp_path / "saved")
    with musik.Simulation(model_of(Holder()), **simulated(2)) as simulation:
        with pytest.raises(ValueError, match=f"process 0 cannot move.*{why}"):
            simulation.migrate(0, 1)
        assert simulation.run().reason == "drained"


class Point(tuple):
    __slots__ = ()

    def __new__(cls, x, y):
        return super().__new__(cls, (x, y))


@everywhere
def test_an_immutable_payload_whose_pickle_does_not_load_fails_on_every_layout(layout):
    model = model_of(Script(lambda self: self.send(1, 1.0, Point(1, 2))), Script())
    assert "__new__" in str(failure(model, **layout))


class Colour(enum.Enum):
    RED = object()


class Ledger(musik.OptimisticProcess):
    no_rollback = ("__log",)

    def init(self):
        self.__log, self.colour = [], Colour.RED

    def execute(self, event):
        event.memo = self.note, self.__log

    def note(self, data):
        self.__log.append(data)

    def commit(self, event):
        note, log = event.memo
        note(event.data)
        log.append(self.colour is Colour.RED)

    def result(self):
        return self.__log


def test_a_memo_may_hold_the_process_and_what_is_not_rolled_back():
    result = musik.run(overtaken(Ledger), **simulated(2, sync=None))
    assert result.stats.rolled_back > 0
    assert result.values[0] == [item for data in (0, 1, 2, 3, 0, 4, 5, 6, 7, 8) for item in (data, True)]
