"""Rollback restores every sort of state, and what cannot be saved is refused by name."""

import io
import threading
from dataclasses import dataclass

import numpy as np
import pytest
from sorts import SORTS, Picky
from tiny import failure, overtaken, simulated

import musik

ORDER = [0, 1, 2, 3, 0, 4, 5, 6, 7, 8]  # the payloads of `overtaken`, as they stand


class Keeper(musik.OptimisticProcess):
    def __init__(self, sort):
        self.sort, self.state = sort, SORTS[sort][0]()

    def execute(self, event):
        self.record("seen", value=SORTS[self.sort][1](self.state, event.data))


def rolled_back(process, **options):
    result = musik.run(overtaken(process), **simulated(2, sync=None, **options))
    assert result.stats.rolled_back > 0
    return result


def seen(result):
    return [row["value"] for row in result.records("seen")]


@pytest.mark.parametrize("saving", ["auto", "periodic"])
@pytest.mark.parametrize("sort", SORTS)
def test_rollback_restores(sort, saving):
    make, change = SORTS[sort]
    state = make()
    assert seen(rolled_back(lambda: Keeper(sort), saving=saving)) == [change(state, x) for x in ORDER]


@pytest.mark.parametrize("sort", SORTS)
def test_a_move_and_a_resume_keep(sort, tmp_path):
    with musik.Simulation(overtaken(lambda: Keeper(sort)), **simulated(2, sync="conservative")) as simulation:
        simulation.run(3.2)
        simulation.migrate(0, 1)
        assert simulation.run(5.5).stats.migrations == 1
        simulation.save(tmp_path / "saved")
    make, change = SORTS[sort]
    state = make()
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert seen(simulation.run()) == [change(state, x) for x in ORDER]


def test_an_odd_attribute_leaves_the_others_in_place():
    class Mixed(musik.OptimisticProcess):
        no_rollback = ("identities",)

        def init(self):
            self.entries, self.generator, self.still = [], np.random.default_rng(1), Picky()
            self.identities = id(self.entries), id(self.still)

        def execute(self, event):
            self.entries.append(self.generator.random())
            self.record("seen", value=(id(self.entries), id(self.still)) == self.identities)

        def result(self):
            return self.entries

    result = rolled_back(Mixed)
    assert (seen(result), result.values[0]) == ([True] * 10, np.random.default_rng(1).random(10).tolist())


class Summer(musik.OptimisticProcess):
    """Its result shows which events it has seen, and in what order."""

    total = 0

    def execute(self, event):
        self.total = 10 * self.total + event.data + 1

    def result(self):
        return self.total


TOTAL = 1234156789


class WithSlots(musik.OptimisticProcess):
    __slots__ = ("__total",)

    def execute(self, event):
        self.__total = 10 * getattr(self, "_WithSlots__total", 0) + event.data + 1

    def result(self):
        return self.__total


@dataclass
class AsDataclass(Summer):
    total: int = 0
    lookahead: float = 0.5


@dataclass(slots=True)
class AsSlottedDataclass(musik.SimProcess):
    total: int = 0
    optimistic: bool = True
    execute, result = Summer.execute, Summer.result


class Circular(Summer):
    def init(self):
        self.handlers = {"add": super().execute, "owner": [self], "draw": self.rng.random}

    def execute(self, event):
        assert self.handlers["owner"][0] is self
        self.handlers["draw"]()
        self.handlers["add"](event)


class CircularPickled(Circular):
    def __init__(self):
        self.text = io.StringIO()


class Hoarder(Summer):
    def init(self):
        self.events = []

    def execute(self, event):
        self.events.append(event)
        self.events[0].memo = 10 * (self.events[0].memo or 0) + event.data + 1
        self.total = self.events[0].memo


class WithGetstate(Summer):
    def __init__(self):
        self.lock = threading.Lock()

    def __getstate__(self):
        return {"total": self.total}

    def __setstate__(self, state):
        self.total, self.lock = state["total"], threading.Lock()


KINDS = [Summer, WithSlots, AsDataclass, AsSlottedDataclass, Circular, CircularPickled, Hoarder]


@pytest.mark.parametrize("kind", KINDS)
def test_every_shape_of_process_is_restored(kind):
    assert rolled_back(kind).values[0] == TOTAL


@pytest.mark.parametrize("kind", [*KINDS, WithGetstate])
def test_every_shape_of_process_survives_a_move(kind):
    with musik.Simulation(overtaken(kind), **simulated(2, sync="conservative")) as simulation:
        simulation.run(3.2)
        simulation.migrate(0, 1)
        result = simulation.run()
    assert (result.values[0], result.stats.migrations) == (TOTAL, 1)


def test_rollback_leaves_no_rollback_alone():
    class Counting(Summer):
        no_rollback = ("calls", "lock")

        def init(self):
            self.calls, self.lock = [], threading.Lock()
            self.same_calls = self.calls

        def execute(self, event):
            super().execute(event)
            self.calls.append(event.data)

        def result(self):
            return self.total, len(self.calls), self.same_calls is self.calls

    result = rolled_back(Counting)
    assert result.values[0] == (TOTAL, len(ORDER) + result.stats.rolled_back + result.stats.coasted, True)


class Logged(Summer):
    no_rollback = ("log", "__calls")

    def init(self):
        self.log, self.table, self.__calls = [], [], 0

    def execute(self, event):
        self.__calls += 1
        self.table.append(0)

    def commit(self, event):
        self.log.append(event.data)

    def result(self):
        return self.log, len(self.table) > len(ORDER), self.__calls > len(ORDER)


class Tabled:
    no_rollback = ("table",)


def with_its_own():
    process = Logged()
    process.no_rollback = ["table"]
    return process


@pytest.mark.parametrize(
    ("make", "table", "calls"),
    [
        (type("Adding", (Logged,), {"no_rollback": ("table",)}), True, True),
        (type("Mixing", (Tabled, Logged), {}), True, True),
        (with_its_own, True, True),
        (type("Narrowing", (Logged,), {"no_rollback": ("log",)}), False, False),
    ],
)
def test_no_rollback_adds_to_what_is_inherited_unless_it_names_nothing_new(make, table, calls):
    assert rolled_back(make).values[0] == (ORDER, table, calls)


def test_a_process_can_save_itself():
    class Manual(Summer):
        def init(self):
            self.lock = threading.Lock()

        def save_state(self):
            return self.total

        def restore_state(self, saved):
            self.total = saved

    assert rolled_back(Manual).values[0] == TOTAL


def test_nothing_is_saved_before_an_event_that_changes_nothing():
    class Choosy(Summer):
        def changes_state(self, event):
            return event.data == 2

        def execute(self, event):
            self.record("seen", value=self.total)
            if event.data == 2:
                super().execute(event)

    result = rolled_back(Choosy)
    assert seen(result) == [0, 0, 0] + [3] * 7
    assert 0 < result.stats.states_saved <= 2


def test_a_reversible_process_is_undone_latest_first_even_where_it_raised():
    class Reverser(musik.ReversibleProcess):
        def init(self):
            self.stack, self.lock = [], threading.Lock()

        def execute(self, event):
            self.stack.append(event.data)
            event.memo = len(self.stack)
            self.record("seen", value=self.rng.random())
            assert event.data != 5 or self.stack.count(0) == 2

        def undo(self, event):
            assert (event.memo, event.time) == (len(self.stack), self.now)
            assert self.stack.pop() == event.data

        def result(self):
            return self.stack

    result, rng = rolled_back(Reverser), musik.Rng(0, 0)
    assert (result.values[0], result.stats.states_saved) == (ORDER, 0)
    assert seen(result) == [rng.random() for _ in ORDER]


def test_an_exception_in_undo_ends_the_run():
    clumsy = type("Clumsy", (musik.ReversibleProcess, Summer), {"undo": lambda self, event: 1 / 0})
    assert isinstance(failure(overtaken(clumsy), **simulated(2)).__cause__, ZeroDivisionError)


def views():
    cells = np.zeros(4)
    return {"all": cells, "half": cells[:2]}


UNSAVABLE = {
    "lock": (threading.Lock, "cannot pickle"),
    "memoryview": (lambda: memoryview(bytearray(1)), "memoryview"),
    "view": (views, "a NumPy view of other state"),
}


@pytest.mark.parametrize("hook", ["init", "execute"])
@pytest.mark.parametrize(("make", "why"), UNSAVABLE.values(), ids=UNSAVABLE)
def test_state_that_cannot_be_saved_is_refused_with_its_name_and_the_cures(make, why, hook):
    def acquire(self, event=None):
        self.fine, self.awkward = [1], make()

    kind = type("Holder", (Summer,), {hook: acquire})
    text = str(failure(overtaken(kind, events=40), **simulated(2, sync=None)))  # enough for a second save
    assert "the attribute 'awkward' of Holder 0 cannot be saved for rollback" in text
    assert why in text
    assert "list it in no_rollback, define save_state and restore_state, or subclass ConservativeProcess" in text


def test_a_conservative_process_may_hold_anything():
    class Holder(musik.ConservativeProcess, Summer):
        def init(self):
            self.things = [make() for make, _ in UNSAVABLE.values()]

    result = musik.run(overtaken(Holder), **simulated(2))
    assert (result.values[0], result.stats.states_saved, result.stats.rolled_back) == (TOTAL, 0, 0)


def test_a_move_does_not_part_a_view_from_its_base():
    class Viewer(musik.SimProcess):
        def init(self):
            self.cells = views()

        def execute(self, event):
            self.cells["half"] += 1

        def result(self):
            return self.cells["all"][0]

    with musik.Simulation(overtaken(Viewer), **simulated(2, sync="conservative")) as simulation:
        with pytest.raises(ValueError, match="NumPy view"):
            simulation.migrate(0, 1)
        assert simulation.run().values[0] == len(ORDER)
