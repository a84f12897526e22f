"""A kind of one's own: what it inherits, how it combines, and what is said of its mistakes."""

import ast
import re
from pathlib import Path

import pytest
from tiny import Script, everywhere, failure, many, model_of, overtaken, simulated

import musik
from musik.core import NEVER, Message, Process, arrival

ROOT = Path(__file__).parents[3]


class Queueing(musik.SimProcess):
    """A link that takes a random time over each packet, and loses the one called "bad"."""

    lookahead = 0.5

    def __init__(self, to):
        self.to, self.free_at = to, 0.0

    def execute(self, event):
        if event.data == "bad":
            raise LookupError("a bad packet")
        self.free_at = max(self.free_at, self.now) + 0.5 + self.rng.random()
        self.send(self.to, self.free_at - self.now, event.data)
        self.record("queued", until=self.free_at)

    def result(self):
        return self.free_at


class Link(Queueing):
    class Host(musik.ConservativeHost):
        def lookahead_at(self, time):
            return max(0.0, self.process.free_at - time) + 0.5


class Station(musik.OptimisticProcess):
    lookahead = 0.01

    def init(self):
        for _ in range(6):
            self.send(self.id + 3, self.rng.random(), 0)
        self.send(self.id, 0.1)

    def execute(self, event):
        if event.data is None:
            self.send(self.rng.randrange(3), 0.01 + self.rng.random())
        else:
            self.send(self.id + 3, 0.01 + self.rng.random(), event.data + 1)


def ring(link):
    return model_of(*[Station() for _ in range(3)], *[link((number + 1) % 3) for number in range(3)])


def test_a_link_inherits_sends_draws_records_statistics_moves_and_checkpoints(tmp_path):
    expected = musik.run(ring(Queueing), 40)
    with musik.Simulation(ring(Link), **simulated(2, sync=None)) as simulation:
        simulation.run(10)
        simulation.migrate(3, 0)
        simulation.run(25)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(3, sync=None)) as simulation:
        result = simulation.run(40)
    assert (result.values, result.records("queued")) == (expected.values, expected.records("queued"))
    assert (result.stats.committed, result.time) == (expected.stats.committed, expected.time)
    assert len(result.records("queued")) > 100
    assert result.stats.migrations == 1 and result.stats.rolled_back > 0


@everywhere
def test_a_link_inherits_errors(layout):
    model = ring(Link)
    model.schedule(4, 7.0, "bad")
    error = failure(model, 40, **layout)
    assert (error.process, error.time, type(error.__cause__)) == (4, 7.0, LookupError)


def test_a_promise_saves_rounds():
    def rounds(link):
        model = model_of(link(1), Script(lookahead=1000.0))
        for number in range(300):
            model.schedule(0, number / 10)
        return musik.run(model, 30, **simulated(2, sync=None)).stats.lbts_rounds

    assert rounds(Link) < rounds(Queueing) / 3


def kind(base=musik.OptimisticHost, process=Script, **hooks):
    return type("Mine", (process,), {"Host": type("MyHost", (base,), hooks)})


DEEDS = {
    "send": lambda process: process.send(1, 2.0),
    "publish": lambda process: process.publish("all", 2.0),
    "subscribe": lambda process: process.subscribe("all"),
    "stop": lambda process: process.stop(2.0),
    "spawn": lambda process: process.spawn(Script(), 2.0),
}


@everywhere
@pytest.mark.parametrize("deed", DEEDS)
@pytest.mark.parametrize("promised_until", [1.5, 9.0], ids=["in an earlier event", "in this one"])
def test_a_broken_promise_names_the_kind(layout, deed, promised_until):
    boaster = kind(lookahead_at=lambda self, time: 5.0 if time < promised_until else 0.0)
    model = model_of(boaster(None, lambda self, event: event.data and DEEDS[deed](self)), Script())
    model.schedule(0, 1.0, False)
    model.schedule(0, 2.0, True)
    error = failure(model, **layout)
    assert (error.process, error.time) == (0, 2.0)
    assert re.search(r"Mine 0 at time 2.0 .*Mine.Host.lookahead_at had promised nothing before [67];", str(error))


def test_a_promise_is_kept_to_within_rounding():
    def forward(self, event):
        self.send(1, 1000.3 - self.now)

    model = model_of(kind(lookahead_at=lambda self, time: 1000.4 - time - 0.1)(None, forward), Script())
    for number in range(200):
        model.schedule(0, number * 0.37)
    assert len(musik.run(model).values[1]) == 200


def broken(*arguments):
    raise LookupError("oops")


MISTAKES = {
    "lookahead_at: .*cannot be None": {"lookahead_at": lambda self, time: None},
    "lookahead_at: .*cannot be -1": {"lookahead_at": lambda self, time: -1},
    "safe_turn: safe work was left undone": {"safe_turn": lambda self, limit, budget: None},
    "safe_turn: safe work": {"safe_turn": lambda self, limit, budget: 1},
    "admit: None was admitted": {"admit": lambda self, message: None},
    "__init__ must take": {"__init__": lambda self: None},
    "__init__ must take .given, and pass": {"__init__": lambda self, *given: None},
    "may_speculate: Mine 0 .*oops": {"may_speculate": broken},
    "review: Mine 0 .*oops": {"review": broken},
    "gathers: Mine 0 at time 1.0 .*oops": {"gathers": broken},
    "may_speculate: rng can be used in": {"may_speculate": lambda self, time: self.process.rng.random()},
    "gathers: Mine called send outside": {"gathers": lambda self, time: self.process.send(1, 1.0)},
    "ahead hides a member": {"ahead": 0},
    "deliver hides a member": {"deliver": lambda self, message: None},
}


@everywhere
@pytest.mark.parametrize("said", MISTAKES)
def test_a_mistake_in_a_hook_names_the_kind(layout, said):
    mine = kind(**MISTAKES[said])
    model = model_of(mine(), Script(lambda self: [self.send(0, time) for time in (1.0, 2.0)]))
    error = failure(model, **layout)
    assert error.process == 0 and re.search(rf"Mine\.Host\.{said}", str(error))


HALVES = {
    "save took no snapshot": {"save": lambda self, events: 0},
    "go_back did not restore": {"go_back": lambda self, saved: None},
}


@pytest.mark.parametrize("said", HALVES)
def test_save_and_go_back_must_match(said):
    assert f"Mine.Host.{said}" in str(failure(overtaken(kind(**HALVES[said])), **simulated(2)))


def test_a_draw_in_save_is_refused():
    mine = kind(save=lambda self, events: self.process.rng.random(), go_back=lambda self, saved: None)
    assert "Mine.Host.save: rng can be used" in str(failure(overtaken(mine), **simulated(2)))


IGNORED = {
    "did you mean may_speculate": lambda: kind(may_speculat=lambda self, time: False),
    "give it a base": lambda: kind(object, may_speculate=lambda self, time: False),
    "name it Host": lambda: type("Mine", (Script,), {"Sync": musik.OptimisticHost}),
}


@pytest.mark.parametrize("said", IGNORED)
def test_what_would_be_ignored_gets_a_warning(said):
    with pytest.warns(musik.ModelWarning, match=said):
        musik.run(many(1, IGNORED[said]()))


@pytest.mark.parametrize("base", [musik.Host, musik.TimeWarpHost, musik.OptimisticHost])
@pytest.mark.parametrize("sync", ["optimistic", "adaptive"])
def test_a_host_that_overrides_nothing_speculates_as_the_plain_one(base, sync):
    result = musik.run(overtaken(kind(base)), **simulated(2, sync=sync))
    assert result.values == musik.run(overtaken(Script)).values and result.stats.rolled_back > 0


def test_a_promise_outlasts_a_move_and_a_checkpoint(tmp_path):
    boaster = kind(lookahead_at=lambda self, time: 5.0 if time < 1.5 else 0.0)
    model = model_of(boaster(None, lambda self, event: event.data and self.send(1, 2.0)), Script())
    model.schedule(0, 1.0, False)
    model.schedule(0, 2.0, True)
    with musik.Simulation(model, **simulated(2)) as simulation:
        simulation.run(1.5)
        simulation.migrate(0, 1)
        simulation.save(tmp_path / "saved")
    with pytest.raises(musik.ModelError, match="promised"), musik.Simulation.load(tmp_path / "saved") as simulation:
        simulation.run()


def test_a_hook_is_not_asked_before_init():
    class Late(musik.OptimisticProcess):
        class Host(musik.OptimisticHost):
            def may_speculate(self, time):
                return self.process.keen

            def lookahead_at(self, time):
                return self.process.pause

        def init(self):
            self.keen, self.pause = True, 0.0

        def execute(self, event):
            pass

    assert musik.run(overtaken(Late), **simulated(2, sync=None)).stats.rolled_back > 0


class Summer(musik.OptimisticProcess):
    """Its host keeps one number for each step, and never a copy of the state."""

    class Host(musik.OptimisticHost):
        def save(self, events):
            return self.process.total

        def go_back(self, saved):
            self.process.total = saved[-1]

    def init(self):
        self.total, self.unsavable = 0, memoryview(b"")

    def execute(self, event):
        self.total = 2 * self.total + event.data

    def result(self):
        return self.total


class BagSummer(musik.BagProcess, Summer):
    def execute_bag(self, events):
        for event in events:
            self.execute(event)


@pytest.mark.parametrize("process", [Summer, BagSummer])
@pytest.mark.parametrize("sync", [None, "adaptive"])
def test_a_kind_saves_and_goes_back_in_its_own_way_and_combines(process, sync):
    total = 0
    for data in (0, 1, 2, 3, 0, 4, 5, 6, 7, 8):
        total = 2 * total + data
    result = musik.run(overtaken(process), **simulated(2, sync=sync))
    assert result.values == {0: total}
    assert result.stats.rolled_back > 0 and result.stats.states_saved == 0


@pytest.mark.parametrize("order", [1, -1])
def test_conservative_wins_in_any_order(order):
    both = type("Both", (musik.ConservativeProcess, Summer)[::order], {})
    assert musik.run(overtaken(both), **simulated(2)).stats.peak_history == 0


def test_a_class_called_host_that_is_the_models_own_is_left_alone():
    class Network(Script):
        class Host:
            address = "ten"

    model = many(1, Network, lambda self: self.send(self.id, 1.0, self.Host.address))
    assert musik.run(model).values == {0: [(1.0, 0, "ten")]}


class Bare(Process):
    def __init__(self, delay):
        self.inbox, self.delay = musik.Inbox(), delay

    def deliver(self, message):
        self.inbox.put(message)
        self.announce(message.at, NEVER, arrival(message.at, 5.0))

    def advance(self, limit, budget):
        self.announce(NEVER, NEVER, NEVER)
        self.kernel.route(Message(1, arrival(self.inbox.take().at, self.delay), self.id, 0))
        return 1


@everywhere
def test_a_bare_process_is_held_to_its_eets(layout):
    def run(delay):
        model = model_of(Bare(delay), Script(lambda self: self.send(0, 1.0)))
        return musik.run(model, **layout).values

    assert run(5.0) == {1: [(6.0, 0, None)]}
    with pytest.raises(AssertionError, match=r"Bare 0 sent a message for .* before its EETS"):
        run(4.0)


KINDS = ["bag", "conservative", "mixed", "optimistic", "resilient", "reversible"]


@pytest.mark.parametrize("name", KINDS)
def test_a_built_in_kind_uses_only_what_the_manual_gives(name):
    manual = set(re.findall(r"`(\w+)", (ROOT / "docs/extending.md").read_text("utf-8"))) | {"id"}
    nodes = list(ast.walk(ast.parse((ROOT / f"musik/services/kinds/{name}.py").read_text("utf-8"))))
    members = [node for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"]
    own = {
        node.attr
        for node in members
        if isinstance(node.ctx, ast.Store) and not hasattr(musik.OptimisticHost, node.attr)
    }
    assert members and {node.attr for node in members} <= manual | own
    imported = {
        alias.name
        for node in nodes
        if isinstance(node, ast.ImportFrom) and "musik" in node.module
        for alias in node.names
    }
    assert imported <= {*musik.__all__, *musik.core.__all__}
