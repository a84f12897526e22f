"""Habits that would make results depend on the layout get a warning on an ordinary run, and their cures get none."""

import dataclasses
import functools
import itertools
import random
import uuid
from collections import Counter, defaultdict, deque

import attrs
import networkx as nx
import numpy as np
import pydantic
import pytest
from scipy import stats
from tiny import many, model_of, simulated

import musik

pytestmark = pytest.mark.filterwarnings("error")


class Holder(musik.SimProcess):
    """Calls `use(self)` in each of three events."""

    def __init__(self, thing=None, use=None):
        self.thing, self.use = thing, use

    def init(self):
        for time in (1, 2, 3):
            self.send(self.id, time)

    def execute(self, event):
        if self.use:
            self.use(self)


def made_by(factory, count=3):
    model = musik.Model()
    model.add_many(count, factory)
    return model


def warning_of(model, **options):
    with pytest.warns(musik.ModelWarning) as caught:
        musik.run(model, **options)
    (only,) = caught
    return str(only.message)


def counting():
    made = 0

    def factory(_):
        nonlocal made
        made += 1
        return Holder(made)

    return factory


def numbering():
    class Agent(Holder):
        made = 0

        def __init__(self):
            super().__init__(Agent.made)
            Agent.made += 1

    return lambda _: Agent()


def registering(registry, enter):
    class Agent(Holder):
        def __init__(self, number):
            super().__init__()
            registry.append(number) if enter == "list" else registry.update({number: self})

        def execute(self, event):
            self.thing = 2 in registry

    return Agent


def handing_out(registry):
    return lambda number: registry.setdefault(number, 0) or Holder(registry)


def drawing(source, draw):
    return lambda _: Holder(draw(source))


IMPURE = {
    "a Random": (lambda: drawing(random.Random(1), lambda r: r.random()), "drew from source"),
    "a Generator": (lambda: drawing(np.random.default_rng(1), lambda r: r.normal()), "drew from source"),
    "streams spawned": (lambda: drawing(np.random.default_rng(1), lambda r: r.spawn(1)[0]), "drew from source"),
    "seeds spawned": (lambda: drawing(np.random.SeedSequence(1), lambda r: r.spawn(1)[0]), "drew from source"),
    "a Halton sequence": (lambda: drawing(stats.qmc.Halton(1, scramble=False), lambda r: r.random()), "drew from"),
    "an Rng": (lambda: drawing(musik.Rng(1, 9), lambda r: r.random()), "drew from source"),
    "random": (lambda: lambda _: Holder(random.random()), "drew from the functions of random"),
    "numpy.random": (lambda: lambda _: Holder(np.random.rand()), "drew from the functions of numpy.random"),
    "a count": (lambda: drawing(itertools.count(), next), "changed source"),
    "an iterator": (lambda: drawing(zip("abc", range(9), strict=False), next), "changed source"),
    "a generator": (lambda: drawing((n * n for n in range(9)), next), "changed source"),
    "a list": (lambda: drawing([1, 2, 3], list.pop), "changed source"),
    "a nested deque": (lambda: drawing({"a": deque("abc")}, lambda d: d["a"].popleft()), "changed source['a']"),
    "a length": (lambda: drawing([], lambda made: made.append(0) or len(made)), "changed source"),
    "a dict that handlers read": (lambda: registering({}, "dict"), "registry"),
    "a list that handlers read": (lambda: registering([], "list"), "registry"),
    "a dict that all are given": (lambda: handing_out({}), "registry"),
    "a nonlocal": (counting, "made"),
    "a class attribute": (numbering, "changed Agent.made"),
}


@pytest.mark.parametrize(("factory", "words"), IMPURE.values(), ids=IMPURE)
def test_a_factory_that_is_no_function_of_its_index(factory, words):
    said = warning_of(made_by(factory()))
    assert said.startswith("a factory")
    assert words in said


def reseeding(index):
    random.seed(index)
    return Holder(random.random())


PURE = {
    "a generator for each": lambda: lambda i: Holder(random.Random(i), lambda p: p.thing.random()),
    "one of NumPy's for each": lambda: lambda i: Holder(np.random.default_rng([5, i]), lambda p: p.thing.random()),
    "seeds spawned beforehand": lambda: functools.partial(
        lambda seeds, i: Holder(np.random.default_rng(seeds[i]), lambda p: p.thing.random()),
        np.random.SeedSequence(1).spawn(3),
    ),
    "a part that keeps rng": lambda: lambda _: Holder(None, lambda p: setattr(p, "thing", [p.rng, p.rng.random()])),
    "a seed for each": lambda: reseeding,
    "a list of what was made": lambda: drawing([], lambda made: made.append(0)),
    "a cache": lambda: drawing({}, lambda cache: cache.setdefault("table", [1, 2])[0]),
    "a cached function": lambda: drawing(functools.cache(lambda: 1), lambda function: function()),
    "a shared table": lambda: functools.partial(lambda table, _: Holder(table, lambda p: p.thing[0]), [1, 2]),
    "a copy for each": lambda: functools.partial(lambda all, i: Holder(all[:], lambda p: p.thing.pop()), [1, 2, 3]),
    "a distribution with its own generator": lambda: (
        lambda i: Holder((stats.expon(), np.random.default_rng(i)), lambda p: p.thing[0].rvs(random_state=p.thing[1]))
    ),
}


@pytest.mark.parametrize("layout", [{}, simulated()], ids=["alone", "simulated"])
@pytest.mark.parametrize("factory", PURE.values(), ids=PURE)
def test_a_sound_factory_gets_no_warning(factory, layout):
    assert musik.run(made_by(factory()), **layout).stats.committed == 9


def test_a_factory_is_called_once_for_each_process():
    calls = []
    musik.run(made_by(lambda i: calls.append(i) or Holder()))
    assert calls == [0, 1, 2]


@pytest.mark.parametrize(
    ("data", "use"),
    [
        ([[1, 2, 3], [4, 5, 6], [7, 8, 9]], lambda p: p.thing.pop()),
        ([{} for _ in range(20_000)], lambda p: p.thing.update(sold=1)),
        (np.zeros((3, 4)), lambda p: p.thing.fill(p.now)),
    ],
    ids=["lists", "the first of many", "rows of an array"],
)
def test_a_process_that_changes_its_factorys_data(data, use):
    assert "Holder changed self.thing, which it shares with its factory" in warning_of(
        made_by(lambda i: Holder(data[i], use))
    )


def test_processes_that_share_a_default_argument():
    class Till(Holder):
        def __init__(self, line=[]):  # noqa: B006
            super().__init__(line, lambda p: p.thing.append(p.id))

    assert "Till changed self.thing" in warning_of(many(2, Till), **simulated(sync="conservative"))


SHARED = np.random.default_rng(1)
TOTALS = Counter()
SQUARES, COUNTS, FIBONACCI, WEIGHTS = {}, {}, [1, 1], defaultdict(lambda: 1.0)
ROADS, LAZY = nx.path_graph(3), None
WEATHER, PRICES, FIRST_SEEN, CUBES = {}, {}, {}, {}
SERIALS = itertools.count()


@dataclasses.dataclass
class Job:
    number: int = dataclasses.field(default_factory=itertools.count().__next__)


@attrs.define
class Parcel:
    number: int = attrs.Factory(lambda: next(SERIALS))


class Order(pydantic.BaseModel):
    number: int = pydantic.Field(default_factory=lambda: next(SERIALS))


@dataclasses.dataclass
class Ticket:
    code: object = dataclasses.field(default_factory=uuid.uuid4)


def draw_weather(self):
    if self.now not in WEATHER:
        WEATHER[self.now] = self.rng.random()


def note_first(self):
    if self.id not in FIRST_SEEN:
        FIRST_SEEN[self.id] = self.now


def count(_):
    COUNTS["n"] = COUNTS.get("n", 0) + 1


def load_road(_):
    ROADS[0][1]["load"] = 1


def draw_lazily(_):
    global LAZY
    if LAZY is None:
        LAZY = random.Random(1)
    LAZY.random()


def use_caches(self):
    while len(FIBONACCI) < 9:
        FIBONACCI.append(FIBONACCI[-1] + FIBONACCI[-2])
    if self.now not in SQUARES:
        SQUARES[self.now] = self.now**2
    self.thing = WEIGHTS[self.now] + ROADS.degree[1]
    self.thing = CUBES.setdefault(self.id, self.id**3) * self.rng.random()


class Shop(Holder):
    sold = 0

    def sell(self):
        Shop.sold += 1


IN_HANDLERS = {
    "random": (lambda p: random.random(), "drew from the functions of random"),
    "numpy.random": (lambda p: np.random.rand(), "drew from the functions of numpy.random"),
    "scipy": (lambda p: stats.expon.rvs(), "drew from the functions of numpy.random"),
    "a module's generator": (lambda p: SHARED.random(), "drew from test_habits.SHARED"),
    "a module's counter": (lambda p: TOTALS.update([p.id]), "changed test_habits.TOTALS"),
    "a new key that is counted up": (count, "changed test_habits.COUNTS"),
    "a library's object": (load_road, "changed test_habits.ROADS"),
    "a generator made on first use": (draw_lazily, "changed test_habits.LAZY"),
    "a draw kept for all": (draw_weather, "changed test_habits.WEATHER"),
    "the same by setdefault": (lambda p: PRICES.setdefault(p.now, p.rng.random()), "changed test_habits.PRICES"),
    "a time kept for all": (note_first, "changed test_habits.FIRST_SEEN"),
    "a dataclass's counter": (lambda p: Job(), "changed the default of a field of Job"),
    "a counter in attrs": (lambda p: Parcel(), "changed test_habits.SERIALS"),
    "a counter in pydantic": (lambda p: Order(), "changed test_habits.SERIALS"),
    "a class attribute": (Shop.sell, "changed Shop.sold"),
}


@pytest.mark.parametrize(("use", "words"), IN_HANDLERS.values(), ids=IN_HANDLERS)
def test_a_handler_that_changes_what_lies_outside_its_process(use, words):
    assert f"a handler {words}" in warning_of(made_by(lambda _: Holder(None, use)))


def test_a_handler_may_fill_caches():
    assert musik.run(made_by(lambda _: Holder(None, use_caches))).stats.committed == 9
    assert (len(FIBONACCI), len(WEIGHTS)) == (9, 3)


def test_a_name_that_commit_shares_with_execute_is_still_watched():
    class Counting(Holder):
        count = 0

        def execute(self, event):
            Counting.count += 1

        def commit(self, event):
            [event].count(event)

    assert "changed Counting.count" in warning_of(many(1, Counting))


def test_a_log_that_the_factory_hands_out_for_commit_gets_no_warning():
    class Logger(Holder):
        no_rollback = ("thing",)

        def commit(self, event):
            self.thing.append(event.time)

    log = []
    musik.run(made_by(lambda _: Logger(log), 1))
    assert log == [1, 2, 3]


def test_code_in_the_state_of_an_added_process_is_followed_and_its_variables_are_state():
    def counter():
        count = 0

        def step(_):
            nonlocal count
            count += 1

        return step

    assert musik.run(model_of(Holder(None, counter()))).stats.committed == 3
    assert "the functions of random" in warning_of(model_of(Holder(None, lambda _: random.random())))


def test_a_generator_that_a_factory_gives_to_all():
    shared = random.Random(1)
    assert "self.thing of Holder" in warning_of(made_by(lambda _: Holder(shared, lambda p: p.thing.random())))


@pytest.mark.parametrize(
    ("thing", "use", "words"),
    [
        (stats.expon(), lambda p: p.thing.rvs(), "the global generator of numpy.random"),
        (random.Random(1), lambda p: p.thing.random(), "another process's generator"),
    ],
)
def test_a_shared_generator_that_add_copied(thing, use, words):
    assert words in warning_of(model_of(Holder(thing, use), Holder(thing, use)))
    assert musik.run(model_of(Holder(thing), Holder(thing))).stats.committed == 6


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (lambda: random.Random(), "Random"),
        (lambda: np.random.default_rng(), "default_rng"),
        (lambda: uuid.uuid4(), "uuid4"),
        (lambda: Ticket(), "uuid4"),
    ],
)
def test_a_generator_with_no_seed(source, name):
    assert f"calls {name}(), which is random whatever the seed" in warning_of(made_by(lambda _: Holder(source())))


@pytest.mark.parametrize(
    "model",
    [
        lambda: made_by(lambda _: Holder(np.random.rand())),
        lambda: made_by(lambda _: Holder(None, lambda _: stats.norm.rvs())),
        lambda: made_by(lambda _: Holder(np.random.default_rng())),
        lambda: made_by(
            functools.partial(lambda g, _: Holder(g, lambda p: p.thing.random()), np.random.default_rng(1))
        ),
        lambda: made_by(functools.partial(lambda g, _: Holder(g, lambda p: p.thing.random()), musik.Rng(1, 9).numpy)),
        lambda: model_of(Holder(stats.expon(), lambda p: p.thing.rvs())),
    ],
    ids=["in a factory", "in a handler", "with no seed", "shared", "that of a shared Rng", "copied"],
)
def test_the_cure_for_a_foreign_generator_is_named(model):
    assert "use self.rng.numpy" in warning_of(model())


def test_effects_in_commit_caches_and_changes_between_runs_get_no_warning():
    log, settings = [], {"rate": 1}

    class Logger(Holder):
        def execute(self, event):
            self.thing = SQUARES.setdefault(-self.now, self.now**2) * settings["rate"]

        def commit(self, event):
            self.note(event.time)

        def note(self, time):
            log.append(time)

    with musik.Simulation(many(1, Logger)) as simulation:
        simulation.run(2, progress=lambda _: None)
        settings["rate"] = random.random()
        simulation.run()
    assert log == [1, 2, 3]


def test_a_warning_comes_before_a_long_run_ends():
    class Endless(musik.SimProcess):
        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            self.send(self.id, random.random())

    with pytest.raises(musik.ModelWarning, match=r"Endless\.execute"):
        musik.run(many(1, Endless))
