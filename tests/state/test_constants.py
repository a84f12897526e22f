"""What a module or a class names stays itself, and what processes share stays shared."""

import functools
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from commands import script, succeed
from tiny import Script, model_of, overtaken, simulated

import musik


class Mode:
    def __init__(self, power):
        self.power, self.tags = power, {"a", "b", "c"}

    @functools.cached_property
    def double(self):
        return 2 * self.power


class Hooked(Mode):
    def __reduce__(self):
        return Hooked, (self.power,)


@dataclass(frozen=True)
class Size:
    width: int


IDLE, BUSY, MARK, SMALL, HOOKED, TABLE = Mode(1), Mode(1), object(), Size(1), Hooked(3), np.arange(4)
IDLE.next, BUSY.next = BUSY, IDLE
MODES = {"spare": [Mode(2), Mode(2)]}
Mode.OFF = Mode(0)

NAMED = {
    "module": lambda: IDLE,
    "its equal twin": lambda: BUSY,
    "marker": lambda: MARK,
    "frozen": lambda: SMALL,
    "own pickling": lambda: HOOKED,
    "array": lambda: TABLE,
    "container": lambda: MODES,
    "within a container": lambda: MODES["spare"][1],
    "class": lambda: Mode.OFF,
}


class Holder(musik.OptimisticProcess):
    def __init__(self, name):
        self.name, self.held, self.generator = name, [(NAMED[name](),)], np.random.default_rng(1)

    def execute(self, event):
        self.generator.random()
        event.memo = [self.held[0][0]]
        self.record("seen", same=self.held[0][0] is NAMED[self.name]())

    def commit(self, event):
        assert event.memo[0] is NAMED[self.name]()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMED)
def test_a_constant_is_itself_after_a_rollback_a_move_and_a_resume(name, tmp_path):
    vars(IDLE).pop("double", None)
    with musik.Simulation(overtaken(lambda: Holder(name)), **simulated(2, sync=None)) as simulation:
        assert simulation.run(4.5).stats.rolled_back > 0
        simulation.migrate(0, 1)
        simulation.run(6.5)
        simulation.save(tmp_path / "saved")
    assert IDLE.double == 2
    with musik.Simulation.load(tmp_path / "saved", **simulated(3)) as simulation:
        assert [row["same"] for row in simulation.run().records("seen")] == [True] * 10


SCRIPT = """
    import sys
    from dataclasses import dataclass
    import musik
    import modes
    from modes import OFF

    class Mode:
        pass

    @dataclass(frozen=True)
    class Size:
        width: int

    IDLE, STOP, SMALL, ROUTES = Mode(), object(), Size(1), {"a": [1, 2]}

    class Node(musik.SimProcess):
        lookahead, SPARE = 0.1, Mode()
        def __init__(self):
            self.marks = STOP, modes.MARK
        def init(self):
            self.held, self.same, self.seen = [IDLE, ROUTES["a"], self.SPARE, OFF], 0, 0
            self.check = lambda: self.held[0] is IDLE
            self.send(self.id, 1.0, (STOP, SMALL, lambda: IDLE))
        def execute(self, event):
            ours = [*self.held, *self.marks, *event.data[:2], event.data[2]()]
            named = [IDLE, ROUTES["a"], Node.SPARE, modes.off(), STOP, modes.MARK, STOP, SMALL, IDLE]
            self.same += all(a is b for a, b in zip(ours, named, strict=True)) and self.check()
            self.seen += 1
            self.send(self.rng.randrange(4), 0.1 + self.rng.random(), event.data)
        def result(self):
            return self.same, self.seen

    model = musik.Model()
    for _ in range(4):
        model.add(Node())
    if sys.argv[2] == "start":
        with musik.Simulation(model, ranks=2, sync="optimistic", transport=sys.argv[1]) as simulation:
            simulation.run(5)
            simulation.migrate(0, 1)
            simulation.run(10)
            simulation.save("saved")
    with musik.Simulation.load("saved", ranks=2, transport=sys.argv[1]) as simulation:
        simulation.migrate(3, 0)
        values = simulation.run(20).values
    assert all(same == seen > 0 for same, seen in values.values()), values
"""
MODULE = "class Mode: pass\nOFF, MARK = Mode(), object()\ndef off(): return OFF\n"
STRANGER = """
    import musik
    with musik.Simulation.load("saved") as simulation:
        assert all(same == seen > 0 for same, seen in simulation.run(20).values.values())
"""


@pytest.mark.parametrize("transport", ["simulated", pytest.param("mpi", marks=pytest.mark.mpi)])
def test_the_constants_of_a_script_stay_themselves_in_other_interpreters(transport, tmp_path):
    script(tmp_path, MODULE, "modes.py")
    python = [sys.executable, "-W", "error::RuntimeWarning"]
    for stage in ("start", "resume"):
        succeed([*python, script(tmp_path, SCRIPT), transport, stage], tmp_path)
    succeed([*python, script(tmp_path, STRANGER, "stranger.py")], tmp_path)


STOCK = [1, 2, 3]


class Shop(musik.SimProcess):
    def init(self):
        self.stock = STOCK

    def result(self):
        return self.stock


def test_a_variable_that_has_changed_is_left_as_it_is_and_the_process_keeps_what_it_had(tmp_path):
    with musik.Simulation(model_of(Shop())) as simulation:
        simulation.save(tmp_path / "saved")
    STOCK.append(4)
    try:
        with pytest.warns(musik.ModelWarning, match="STOCK.* is not.* as it was") as caught:
            simulation = musik.Simulation.load(tmp_path / "saved")
        assert "the process now has a copy of its own" in str(caught[-1].message)
        with simulation:
            assert (simulation.run().values[0], STOCK) == ([1, 2, 3], [1, 2, 3, 4])
    finally:
        STOCK.pop()


class Machine:
    made = []  # noqa: RUF012

    def __init__(self):
        self.jobs = 0
        self.made.append(self)


class Plant(musik.SimProcess):
    def __init__(self):
        self.machine = Machine()

    def result(self):
        return any(self.machine is other for other in Machine.made)


def test_state_that_a_class_keeps_a_list_of_is_not_taken_for_a_constant():
    model = musik.Model()
    model.add_many(2, lambda _: Plant())
    with pytest.warns(musik.ModelWarning, match=r"changed Machine\.made"):
        simulation = musik.Simulation(model, **simulated(2))
    with simulation:
        simulation.migrate(0, 1)
        assert simulation.run().values == {0: False, 1: True}


class Router(musik.SimProcess):
    def __init__(self, table):
        self.own, self.settings = [], {"table": table}

    def result(self):
        return id(self.own), id(self.settings["table"])


def test_a_table_that_processes_share_is_not_copied_for_each_that_moves(tmp_path):
    def distinct(simulation):
        return [len(set(ids)) for ids in zip(*simulation.run().values.values(), strict=True)]

    table, model = list(range(1000)), musik.Model()
    model.add_many(12, lambda _: Router(table))
    with musik.Simulation(model, **simulated(2)) as simulation:
        for pid in (0, 2, 4):
            simulation.migrate(pid, 1)
        assert distinct(simulation) == [12, 1]
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(3)) as simulation:
        for pid in (0, 3, 6):
            simulation.migrate(pid, 1)
        assert distinct(simulation) == [12, 1]


class Lamp(musik.SimProcess):
    def __init__(self, mode=None, doing=None):
        self.mode, self.doing = mode, doing

    def init(self):
        if self.doing:
            self.doing(self)

    def execute(self, event):
        self.lit = self.mode is BUSY


@pytest.mark.parametrize(
    ("make", "doing"),
    [
        (lambda: Lamp(BUSY), "Model.add"),
        (lambda: Lamp(doing=lambda self: self.spawn(Lamp([BUSY]))), "spawn"),
        (lambda: Lamp(doing=lambda self: self.send(0, 1.0, {"mode": BUSY})), "a send"),
    ],
)
def test_copying_a_constant_that_the_model_compares_is_objected_to(make, doing):
    with pytest.warns(musik.ModelWarning, match=f"{doing} copies BUSY.*Enum"):
        musik.run(model_of(make()))


def test_copying_a_template_is_not_objected_to():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = model_of(Lamp(Mode.OFF), Script(lambda self: self.send(1, 1.0, Mode.OFF)))
        assert musik.run(model).values[1][0][2] is not Mode.OFF
