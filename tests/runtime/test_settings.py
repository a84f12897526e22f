"""What a script has set up holds on the ranks that it starts, and ranks under a launcher must agree."""

import platform
import sys
from pathlib import Path

import pytest
from commands import MPIEXEC, script, succeed

CONFIG = """
    import dataclasses, functools, logging, os, threading

    logging.basicConfig(filename="model.log", filemode="w", format="%(name)s %(message)s")

    @dataclasses.dataclass(eq=False)
    class Speed:
        factor: float

    SLOW, FAST = Speed(1.0), Speed(2.0)
    CURRENT, RATE, OUTPUT = SLOW, 1.0, None
    PRICES = {"tea": 1, "kinds": {"green", "black", "white"}}
    LOCK, PID = threading.Lock(), os.getpid()

    class Policy:
        bonus = 0

        @staticmethod
        def rule(x):
            return x

    @functools.cache
    def settings():
        return Speed(1.0)

    TIP = 0

    def tipper():
        return lambda: TIP

    def price(prices=PRICES):
        return prices["tea"]
"""
SHOP = """
    import musik
    import config
    from config import PRICES

    class Shop(musik.SimProcess):
        rate = 1.0

        def __init__(self, held):
            self.held, self.tip = held

        def commit(self, event):
            self.where = config.PID

        def result(self):
            import lazy

            with config.LOCK:
                return {
                    "class": self.rate, "lookahead": self.lookahead, "global": config.RATE, "dict": PRICES["tea"],
                    "default": config.price(), "identity": config.CURRENT is config.FAST,
                    "held": self.held.rule(self.held.bonus), "new": getattr(config, "EXTRA", None),
                    "lazy": lazy.LEVEL + self.tip() + config.settings().factor + getattr(self, "boost", 0),
                }
"""
SCRIPT = """
    import copyreg, decimal, functools, logging, sys, threading, warnings
    import musik
    import config, lazy, shop

    log = logging.getLogger("depot")
    log.setLevel(logging.INFO)
    SCALE, TABLE, NESTED = 1, [1], 7

    @functools.cache
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    @functools.singledispatch
    def describe(thing):
        return "thing"

    describe.register(int, lambda number: "number")
    backwards = functools.cmp_to_key(lambda a, b: b - a)

    class Guarded:
        def __init__(self):
            self.lock = threading.Lock()

    copyreg.pickle(Guarded, lambda _: (Guarded, ()))

    class Van(musik.SimProcess):
        size = 1

        def __init__(self):
            self.table, self.heard = TABLE, []

        def init(self):
            self.send(self.id, 0.5, Guarded())

        def execute(self, event):
            self.heard.append(type(event.data).__name__)

        def commit(self, event):
            log.info("van %d at %s", self.id, event.time)
            log.debug("unwanted")

        @functools.singledispatchmethod
        def load(self, cargo):
            return "any"

        @load.register
        def _(self, cargo: str):
            return "text"

        def result(self):
            class Inner:
                value = NESTED

            return (
                fibonacci(30), describe(1), sorted([1, 2], key=backwards), self.load(""), Inner.value, SCALE, self.size,
                self.table[0], str(decimal.Decimal(1) / 3), sys.getrecursionlimit(), self.heard,
            )

    def steps(ranks):
        global SCALE
        SCALE, Van.size, TABLE[0], config.RATE = 2, 2, 2, 2.0
        if ranks == 2:
            del shop.Shop.boost
        model = musik.Model()
        model.add(shop.Shop((config.Policy(), config.tipper())))
        model.add_many(2, lambda _: Van())
        model.add(shop.Shop((config.Policy(), config.tipper())))
        with musik.Simulation(model, ranks=ranks) as simulation:
            first = simulation.run(1).values
            SCALE, Van.size, TABLE[0], config.RATE = 3, 3, 3, 3.0
            shop.Shop.boost = 2
            simulation.schedule(2, 1.5, Guarded())
            return first, simulation.run(2).values, simulation.result().values

    shop.Shop.rate, shop.Shop.lookahead, config.PRICES["tea"], config.CURRENT = 4.0, 0.5, 5, config.FAST
    config.Policy.bonus, config.Policy.rule, config.EXTRA, lazy.LEVEL = 3, staticmethod(lambda x: 2 * x), "extra", 9
    config.TIP, decimal.getcontext().prec = 1, 5
    config.settings().factor = 4
    sys.setrecursionlimit(1234)
    alone, together = steps(1), steps(2)
    assert alone == together, (alone, together)
    for values, now in zip(together, (2, 3, 3)):
        heard = ["Guarded"] * (now - 1)
        assert values[3] == {
            "class": 4.0, "lookahead": 0.5, "global": now, "dict": 5, "default": 5, "identity": True, "held": 6,
            "new": "extra", "lazy": 10 + 2 * now,
        }, values[3]
        assert values[2] == (832040, "number", [2, 1], "text", 7, *[now] * 3, "0.33333", 1234, heard)
    lines = open("model.log").read().splitlines()
    assert lines == ["depot van 1 at 0.5", "depot van 2 at 0.5", "depot van 2 at 1.5"] * 2, lines

    class Noisy(musik.SimProcess):
        def init(self):
            warnings.warn("from a rank")
            self.output = config.OUTPUT is None, config.price()
            if self.id == 1:
                breakpoint()

    model = musik.Model()
    model.add_many(2, lambda _: Noisy())
    with open("output", "w") as config.OUTPUT, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        with open("config.py", "a") as source:
            source.write("def price(prices=PRICES): return 99")
        try:
            musik.run(model, ranks=2)
        except musik.ModelError as error:
            print(error)
    print(*[each.message for each in caught], sep="\\n")
"""


@pytest.mark.mpi
def test_what_a_script_sets_up_holds_on_its_ranks(tmp_path):
    for name, text in {"config": CONFIG, "shop": SHOP, "lazy": "LEVEL = 0"}.items():
        script(tmp_path, text, f"{name}.py")
    failure, unsent, stale, relayed = succeed(
        [sys.executable, "-Werror", script(tmp_path, SCRIPT)], tmp_path
    ).splitlines()
    assert (
        'breakpoint(). MPI ranks have no terminal, so debug on one rank, or on several with transport="sim' in failure
    )
    assert unsent.startswith("config.OUTPUT cannot be given its present value on the ranks")
    assert stale.startswith("the code of config.price on the ranks is not that of this program")
    assert relayed == "from a rank"


INDIRECT = """
    import enum, functools
    import attrs, musik, numpy, pydantic

    MADE = CONVERTED = CHECKED = MEMBER = QUERIED = CACHED = SET = kernel_width = 1

    @attrs.define
    class Parcel:
        size: int = attrs.field(converter=lambda size: size * CONVERTED)
        weight: int = attrs.Factory(lambda: MADE)

    class Order(pydantic.BaseModel):
        size: int = pydantic.Field(default_factory=lambda: CHECKED)

    class Grade(enum.Enum):
        TOP = 0

        @enum.property
        def price(self):
            return MEMBER

    class Table:
        def query(self, text):  # as pandas has it
            import sys

            return sys._getframe(1).f_globals[text.partition("@")[2]]

    @functools.cache
    def cost(size):
        return size * CACHED

    cost(1)
    double = numpy.vectorize(lambda x: 2 * x, otypes=[int])

    @functools.singledispatch
    def rate(thing):
        return 1

    class Tariff:
        @functools.singledispatchmethod
        def rate(self, thing):
            return 1

    class Reader(musik.SimProcess):
        level = property(lambda self: self.kept, lambda self, level: setattr(self, "kept", level * SET))

        def init(self):
            self.level = 1

        def result(self):
            return [
                *attrs.astuple(Parcel(1)), Order().size, Grade.TOP.price, Table().query("a > @QUERIED"), cost(1),
                rate(0), Tariff().rate(0), sum(kind.worth for kind in Tariff.__subclasses__()), int(double(1)),
                self.level, kernel_width, len(Table()),
            ]
"""
SETS_INDIRECTLY = """
    from unittest import mock
    import musik, indirect

    for name in ("MADE", "CONVERTED", "CHECKED", "MEMBER", "QUERIED", "CACHED", "SET", "kernel_width"):
        setattr(indirect, name, 2)
    indirect.cost.cache_clear()
    indirect.Table.__len__ = lambda self: 2
    indirect.rate.register(int, lambda _: 2)
    indirect.Tariff.rate.register(int, lambda self, _: 2)

    class Night(indirect.Tariff):
        worth = 2

    class Policy:
        pass

    class Plugged(Policy):
        worth = 3

    class Finder(musik.SimProcess):
        def result(self):
            return [kind.worth for kind in Policy.__subclasses__()]

    model = musik.Model()
    model.add(indirect.Reader())
    model.add(Finder())
    print(musik.run(model, 1, checkpoint="saved").values)
    with musik.Simulation(model, ranks=2) as simulation:
        print(simulation.run(1).values)
        indirect.CACHED = 3
        indirect.cost.cache_clear()
        print(simulation.run(2).values[0][5])
        with mock.patch("indirect.cost", return_value=4):
            try:
                simulation.run(3)
            except musik.ModelWarning as warning:
                print(warning)
"""


@pytest.mark.mpi
def test_a_setting_holds_however_it_is_reached(tmp_path):
    script(tmp_path, INDIRECT, "indirect.py")
    python = [sys.executable, "-Werror"]
    alone, together, later, mocked = succeed([*python, script(tmp_path, SETS_INDIRECTLY)], tmp_path).splitlines()
    resumed = succeed([*python, "-c", "import musik; print(musik.Simulation.load('saved').run(2).values)"], tmp_path)
    assert alone == together == resumed.strip() == str({0: [2] * 13, 1: [3]})
    assert later == "3"
    assert mocked.startswith("indirect.cost cannot be given its present value on the ranks (a mock cannot be pickled")


LAUNCHED = """
    import warnings
    from mpi4py import MPI
    import musik
    from musik.state import arithmetic

    ME = MPI.COMM_WORLD.rank
    NAMES, RATE = {"a", "b", "c", "d"}, 1

    class Node(musik.SimProcess):
        def __init__(self, size=1):
            self.size, self.goods = size, set("abcdefgh")  # in another order on each rank

        def commit(self, event):
            print(ME)

        def result(self):
            return RATE, len(NAMES)

    def attempt(seed=0, count=2, size=1, when=1.0, until=0.5, warm_up=0):
        model = musik.Model(seed, warm_up=warm_up)
        model.add_many(count, lambda _: Node())
        model.add(Node(size))
        model.schedule(0, when)
        try:
            said = musik.run(model, until).reason
        except (ValueError, musik.ModelWarning) as error:
            said = error
        if ME == 0:
            print(said)

    warnings.simplefilter("error")
    attempt()
    for name in ("seed", "count", "size", "when", "until", "warm_up"):
        attempt(**{name: 2 + ME})
    RATE = ME
    attempt()
    RATE, arithmetic._of_maths = 1, lambda: str(ME)
    attempt()
"""


@pytest.mark.mpi
def test_ranks_that_disagree_are_caught(tmp_path):
    said = succeed([MPIEXEC, "-n", "2", sys.executable, script(tmp_path, LAUNCHED)], tmp_path).splitlines()
    assert [line.partition(";")[0].partition(", ")[0] for line in said] == [
        "until",
        "the ranks disagree on the seed: 2 on rank 0",
        "the ranks disagree on the number of processes: 3 on rank 0",
        "ranks 0 and 1 disagree on the processes or their factories",
        "ranks 0 and 1 disagree on the inputs",
        "the ranks disagree on until: 2.0 on rank 0",
        "the ranks disagree on the warm-up: 2.0 on rank 0",
        "ranks 0 and 1 disagree on `RATE`",
        "the maths library gives other last bits on ranks 0 and 1",
    ]


def has_fused_multiply_add():
    return platform.libc_ver()[0] == "glibc" and " fma " in Path("/proc/cpuinfo").read_text()


@pytest.mark.skipif(not has_fused_multiply_add(), reason="it switches off the fused multiply-add of glibc")
def test_the_fingerprint_tells_glibc_with_fused_multiply_add_from_glibc_without(tmp_path):
    command = [sys.executable, "-c", "from musik.state import arithmetic; print(arithmetic.fingerprints())"]
    plain = succeed(command, tmp_path, {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"})
    assert plain != succeed(command, tmp_path)
