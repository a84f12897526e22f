import logging
import math

import pytest
import xdevs.models
from xdevs.examples.devstone.devstone import DEVStone
from xdevs.examples.gpt import models as gpt
from xdevs.sim import Coordinator

import musik
from bench.devstone import mirror, stone_for
from musik import devs


def atomics_of(model, prefix=""):
    for part in model.components:
        if isinstance(part, xdevs.models.Coupled):
            yield from atomics_of(part, f"{prefix}{part.name}.")
        else:
            yield prefix + part.name, part


def simulate(model):
    coordinator = Coordinator(model)
    coordinator.initialize()
    return coordinator


@pytest.mark.parametrize("kind", ["LI", "HI", "HO", "HOmod"])
@pytest.mark.parametrize(("width", "depth"), [(1, 1), (2, 5), (5, 4)])
@pytest.mark.parametrize("group", [1, 7])
def test_devstone_makes_the_transitions_of_xdevs(kind, width, depth, group):
    theirs = DEVStone("top", kind, width, depth, 0, 0, test=True)
    ours = devs.results(musik.run(devs.build(mirror(theirs, stone_for), group=group)))
    simulate(theirs).simulate_time()
    del ours["seeder"]
    stones = {name: part for name, part in atomics_of(theirs) if name != "seeder"}
    assert ours == {name: (part.n_internals, part.n_externals, part.n_events) for name, part in stones.items()}


class Diarist(devs.Atomic):
    """Notes each transition and output, and counts down `left`."""

    left = math.inf

    def init(self):
        self.diary = []

    def time_advance(self):
        return self.left

    def output(self):
        bag = self.say()
        self.diary += [(self.now, "output", str(value)) for values in bag.values() for value in values]
        return bag

    def internal(self):
        self.diary.append((self.now, "internal"))
        self.left = math.inf
        self.expire()

    def external(self, elapsed, bag):
        self.diary.append((self.now, "external", elapsed))
        self.left -= elapsed
        self.hear(bag)

    def say(self):
        return {}

    def expire(self):
        pass

    def hear(self, bag):
        pass

    def result(self):
        return self.diary


class Source(Diarist):
    inputs, outputs = ["i_stop"], ["o_out"]

    def __init__(self, period):
        self.left = self.period = period
        self.job = 1

    def say(self):
        return {"o_out": [self.job]}

    def expire(self):
        self.job, self.left = self.job + 1, self.period

    def hear(self, bag):
        self.left = math.inf


class Server(Diarist):
    inputs, outputs = ["i_in"], ["o_out"]

    def __init__(self, service):
        self.service = service

    def say(self):
        return {"o_out": [self.job]}

    def hear(self, bag):
        if self.left == math.inf:
            self.job, self.left = bag["i_in"][0], self.service


class Observer(Diarist):
    inputs, outputs = ["i_arrived", "i_solved"], ["o_out"]

    def __init__(self, span):
        self.left, self.done = span, False

    def say(self):
        return {"o_out": [True]} if self.done else {}

    def expire(self):
        self.left, self.done = math.inf if self.done else 0, True


def watch(atomic, clock):
    """Keep a diary of an xdevs model, as a Diarist does."""
    diary, output, internal, external = [], atomic.lambdaf, atomic.deltint, atomic.deltext

    def lambdaf():
        output()
        diary.extend((clock.time, "output", str(value)) for port in atomic.out_ports for value in port.values)

    atomic.lambdaf = lambdaf
    atomic.deltint = lambda: (diary.append((clock.time, "internal")), internal())
    atomic.deltext = lambda elapsed: (diary.append((clock.time, "external", elapsed)), external(elapsed))
    return diary


@pytest.mark.parametrize("structure", [gpt.Gpt, gpt.Efp])
@pytest.mark.parametrize(("period", "service"), [(3, 5), (2, 4), (3, 3), (4, 1.5)])
def test_generator_processor_transducer_matches_xdevs(structure, period, service, caplog):
    caplog.set_level(logging.ERROR, gpt.logger.name)
    theirs = structure("top", period, service, 60)
    ours = {"generator": Source(period), "processor": Server(service), "transducer": Observer(60)}
    model = devs.build(mirror(theirs, lambda atomic: ours[atomic.name]))
    coordinator = simulate(theirs)
    diaries = {name: watch(part, coordinator.clock) for name, part in atomics_of(theirs)}
    coordinator.simulate_time()
    assert min(map(len, diaries.values())) > 20
    assert devs.results(musik.run(model)) == diaries


class Relay(devs.Atomic):
    """Passes on each bag that it gets after a delay, unless another comes first."""

    inputs, outputs = ["in"], ["out"]

    def __init__(self, delay=0.0, holding=()):
        self.delay, self.holding, self.bags = delay, list(holding), []

    def time_advance(self):
        return self.delay if self.holding else math.inf

    def output(self):
        return {"out": self.holding}

    def internal(self):
        self.holding = []

    def external(self, elapsed, bag):
        self.bags.append(list(bag["in"]))
        self.holding = bag["in"]

    def result(self):
        return self.bags


def network(links, **components):
    top = devs.Coupled(inputs=["in"], outputs=["out"])
    for name, component in components.items():
        top.add(name, component)
    for link in links.split():
        top.connect(*link.split(">"))
    return top


def outputs(top, **arguments):
    return [(row["time"], row["value"]) for row in musik.run(devs.build(top, **arguments)).records("output")]


def test_input_interrupts_a_pending_output_but_not_one_that_is_due():
    top = network("in>r.in r.out>out", r=Relay(5))
    assert outputs(top, inputs=[(0, "in", "a"), (4, "in", "b"), (9, "in", "c")]) == [(9, "b"), (14, "c")]


@pytest.mark.parametrize("group", [1, 3, 4])
def test_a_bag_holds_one_round_in_the_order_of_the_components(group):
    top = network(
        "in>z.in b.out>z.in a.out>z.in a.out>late.in late.out>z.in",
        **{"a": Relay(1, "a"), "b": Relay(1, "bb"), "late": Relay(), "z": Relay(9)},
    )
    result = musik.run(devs.build(top, inputs=[(1, "in", "x")], group=group))
    assert devs.results(result)["z"] == [["x", "a", "b", "b"], ["a"]]


@pytest.mark.parametrize("group", [1, 9])
def test_cells_take_their_place_in_a_bag(group):
    space = devs.CellSpace([2], [[0]], lambda cell: None, initial=lambda at: at[0], outputs=["out"])
    for cell in (1, 0):
        space.connect(((cell,), "out"), "out")
    top = network("b.out>z.in s.out>z.in a.out>z.in", z=Relay(1), a=Relay(0, "a"), s=space, b=Relay(0, "b"))
    assert devs.results(musik.run(devs.build(top, group=group)))["z"] == [["a", 0, 1, "b"]]


class Scribbler(Relay):
    def external(self, elapsed, bag):
        bag["in"][0].append("mine")
        self.bags.append(bag["in"])


@pytest.mark.parametrize("group", [1, 9])
def test_models_share_neither_state_nor_the_values_they_get(group):
    twin = Scribbler()
    top = network("a.out>x.in a.out>y.in b.out>x.in", a=Relay(1, [[]]), b=Relay(1, [2]), x=twin, y=twin)
    found = devs.results(musik.run(devs.build(top, group=group)))
    assert (found["x"], found["y"]) == ([[["mine"], 2]], [[["mine"]]])


def test_a_partition_splits_groups():
    top = network("", a=Relay(), b=Relay(), c=Relay())
    parts = [devs.Part(1, "a"), devs.Part(0, "b"), devs.Part(0, "c")]
    model = devs.build(top, partition=parts, group=9)
    placed = {model.placement(process, 2): list(value) for process, value in musik.run(model).values.items()}
    assert placed == {1: ["a"], 0: ["b", "c"]}
    with pytest.raises(ValueError, match="leaves out c"):
        devs.build(top, partition=parts[:2], group=9)


class Decisive(Relay):
    def confluent(self, bag):
        self.holding = ["confluent"]


def test_confluent_can_be_overridden():
    top = network("in>r.in r.out>out", r=Decisive(2, ["first"]))
    assert outputs(top, inputs=[(2, "in", "x")]) == [(2, "first"), (4, "confluent")]


def test_an_advance_too_small_to_move_the_clock_counts_as_zero():
    top = network("in>a.in a.out>z.in in>b.in b.out>z.in", a=Relay(1e-30), b=Relay(0), z=Relay(1))
    assert devs.results(musik.run(devs.build(top, inputs=[(1, "in", 7)])))["z"] == [[7, 7]]


def test_nesting_deeper_than_python_recurses():
    top = network("in>r.in r.out>out", r=Relay(1))
    for _ in range(1500):
        top = network("in>c.in c.out>out", c=top)
    assert outputs(top, inputs=[(1, "in", "x")]) == [(2, "x")]


def test_an_input_can_go_straight_out_and_two_ways_deliver_twice():
    top = network("in>out in>c.in c.out>out in>out", c=network("in>out"))
    assert outputs(top, inputs=[(3, "in", 1)]) == [(3, 1), (3, 1)]


class Plain(devs.Atomic):
    def time_advance(self):
        return 1 if self.now < 3 else math.inf

    def result(self):
        return list(vars(self))


def test_the_simulator_stores_nothing_in_a_model():
    assert devs.results(musik.run(devs.build(network("", p=Plain())))) == {"p": []}


def test_running_leaves_the_description_alone():
    relay = Relay(1, ["x"])
    model = devs.build(network("r.out>out", r=relay))
    relay.holding.append("too late")
    assert [row["value"] for _ in range(2) for row in musik.run(model).records("output")] == ["x", "x"]


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("a.out>nobody.in", "no component 'nobody'"),
        ("a.in>b.in", "a has no output port 'in'; its outputs are out"),
        ("a.out>b.out", "b has no input port 'out'"),
        ("out>a.in", "the model itself has no input port 'out'"),
        ("a.out>in", "the model itself has no output port 'in'"),
    ],
)
def test_a_bad_coupling_is_refused_with_both_ends(link, cause):
    with pytest.raises(ValueError, match=f"cannot connect {link.replace('>', ' to ')}: .*{cause}"):
        network(link, a=Relay(), b=Relay())


def test_bad_structures_are_refused():
    top = network("", a=Relay())
    with pytest.raises(ValueError, match="already a component 'a'"):
        top.add("a", Relay())
    with pytest.raises(TypeError, match="add an instance"):
        top.add("b", Relay)
    with pytest.raises(TypeError, match=r"write \['in'\]"):
        devs.Coupled(inputs="in")
    with pytest.raises(ValueError, match="port 'side'; the inputs are in"):
        devs.build(top, inputs=[(0, "side", 1)])
    with pytest.raises(ValueError, match="ring with no model in it"):
        devs.build(network("a.out>c.in c.out>c.in", a=Relay(), c=network("in>out")))
    top.add("self", top)
    with pytest.raises(ValueError, match="self contains itself"):
        devs.build(top)
    with pytest.raises(RuntimeError, match="only during a run"):
        Relay().rng.random()


@pytest.mark.parametrize("group", [1, 9])
def test_an_endless_loop_names_its_models_and_no_others(group):
    top = network(
        "start.out>a.in a.out>b.in b.out>c.in c.out>a.in c.out>bystander.in",
        **{"bystander": Relay(1), "start": Relay(2, ["x"]), "a": Relay(), "b": Relay(), "c": Relay()},
    )
    with pytest.raises(musik.ModelError, match=r"still active: a, b, c\. Give") as caught:
        musik.run(devs.build(top, max_rounds=50, group=group))
    assert caught.value.time == 2


def test_a_long_chain_at_one_time_is_not_a_loop():
    links = " ".join(f"r{i}.out>r{i + 1}.in" for i in range(299))
    top = network(f"in>r0.in {links} r299.out>out", **{f"r{i}": Relay() for i in range(300)})
    assert outputs(top, inputs=[(1, "in", "x")], max_rounds=10) == [(1, "x")]


class Clumsy(Relay):
    def external(self, elapsed, bag):
        self.holding = bag["absent"]


class Faulty(devs.Atomic):
    outputs = ("out",)

    def __init__(self, advance, bag):
        self.advance, self.bag = advance, bag

    def time_advance(self):
        return self.advance

    def output(self):
        return self.bag


@pytest.mark.parametrize(
    ("advance", "bag", "message"),
    [
        (-1, None, "time_advance gave -1"),
        (math.nan, None, "time_advance gave nan"),
        (None, None, "time_advance gave None"),
        (1, {"side": [1]}, "no output port 'side'"),
        (1, {"out": "text"}, "put the values in a list"),
        (1, [("out", 1)], "must give a dict"),
    ],
)
def test_a_model_that_breaks_the_rules_is_named(advance, bag, message):
    with pytest.raises(musik.ModelError, match=f"the atomic model inner.faulty at time [01]: .*{message}"):
        musik.run(devs.build(network("", inner=network("", faulty=Faulty(advance, bag)))), 5)


def test_a_models_own_error_keeps_its_traceback_and_names_the_model():
    with pytest.raises(musik.ModelError, match=r"(?s)self\.holding = bag.*in the atomic model r$") as caught:
        musik.run(devs.build(network("in>r.in", r=Clumsy()), inputs=[(1, "in", 0)]))
    assert isinstance(caught.value.__cause__, KeyError)


class Dawdler(Relay):
    def time_advance(self):
        return self.rng.choice([0, 0.5, 1, 3]) if self.holding else math.inf

    def external(self, elapsed, bag):
        super().external(elapsed, {"in": bag["in"][:2]})


@pytest.mark.parametrize("group", [1, 2])
def test_neither_rollback_nor_grouping_changes_anything(speculative, group):
    links = " ".join(f"r{i}.out>r{(i + 1) % 9}.in" for i in range(9))
    top = network(f"{links} r0.out>r4.in r5.out>out", **{f"r{i}": Dawdler(holding=[i]) for i in range(9)})
    plain = musik.run(devs.build(top, seed=3, group=9), 60)
    parallel = musik.run(devs.build(top, seed=3, group=group), 60, **speculative)
    assert parallel.stats.rolled_back > 0
    assert len(plain.records("output")) > 10
    assert (devs.results(parallel), parallel.records("output")) == (devs.results(plain), plain.records("output"))
