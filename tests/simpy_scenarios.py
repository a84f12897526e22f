"""Models in plain SimPy, which know nothing of musik.

Each takes an environment and a random generator, starts its processes, and returns the log that they will fill. An
entry is the time, a word for what happened, and details. The first seven are built like the examples in SimPy's manual.
"""

import collections
import functools
import itertools
import random
from collections.abc import Callable
from typing import NamedTuple

import simpy
from simpy.util import start_delayed, subscribe_at

END = 40


class Scenario(NamedTuple):
    start: Callable
    happenings: set[str]  # the words that its log must have by `END`
    uncut: bool  # it draws from the module `random`


SCENARIOS = {}


def scenario(*happenings, uncut=False):
    def enter(start):
        SCENARIOS[start.__name__] = Scenario(start, set(happenings), uncut)
        return start

    return enter


class Log(list):
    def __init__(self, env):
        self.env = env

    def note(self, happening, *details):
        self.append((self.env.now, happening, *details))


def arrivals(env, gap, visit):
    """Start `visit(0)`, `visit(1)`... with `gap()` before each."""

    def source():
        for number in itertools.count():
            yield env.timeout(gap())
            env.process(visit(number))

    env.process(source())


@scenario("answered", "hung up", uncut=True)
def helpline(env, _rng):
    """Bank renege: callers hold for one operator, as long as their patience lasts."""
    log, operator = Log(env), simpy.Resource(env)

    def caller(number):
        dialled = env.now
        with operator.request() as line:
            if line not in (yield line | env.timeout(random.uniform(0.5, 3))):
                log.note("hung up", number, env.now - dialled)
                return
            log.note("answered", number, env.now - dialled)
            yield env.timeout(random.expovariate(1 / 4))

    arrivals(env, lambda: random.expovariate(1 / 2.5), caller)
    return log


class Studio:
    def __init__(self, env):
        self.env, self.kilns = env, simpy.Resource(env, capacity=2)

    def fire(self, hours):
        yield self.env.timeout(hours)
        return random.choice(["matt", "glossy", "cracked"])


@scenario("straight in", "queued", "fired", uncut=True)
def pottery(env, _rng):
    """Carwash: a pot holds one of two kilns while it waits for another process, which fires it. Times are whole."""
    log = Log(env)

    def pot(studio, name):
        shaped = env.now
        with studio.kilns.request() as kiln:
            yield kiln
            log.note("queued" if env.now > shaped else "straight in", name)
            log.note("fired", name, (yield env.process(studio.fire(5))))

    studio = Studio(env)
    for name in ("jug", "bowl", "vase"):
        env.process(pot(studio, name))
    arrivals(env, functools.partial(random.randint, 2, 5), functools.partial(pot, studio))
    return log


class Loom:
    def __init__(self, env, rng, log, fitter, name):
        self.env, self.rng, self.log, self.fitter, self.name = env, rng, log, fitter, name
        self.bolts, self.jammed = 0, False
        self.weaving = env.process(self.weave())
        env.process(self.wear())

    def weave(self):
        left = 3.0
        while True:
            since = self.env.now
            try:
                yield self.env.timeout(left)
            except simpy.Interrupt:
                left, self.jammed = left - (self.env.now - since), True
                self.log.note("jammed", self.name, left)
                with self.fitter.request(priority=0) as visit:
                    yield visit
                    yield self.env.timeout(1.5)
                self.jammed = False
            else:
                left, self.bolts = abs(self.rng.gauss(4, 1)), self.bolts + 1
                self.log.note("woven", self.name, self.bolts)

    def wear(self):
        while True:
            yield self.env.timeout(self.rng.expovariate(1 / 14))
            if not self.jammed:
                self.weaving.interrupt()


@scenario("woven", "jammed", "called away", "swept")
def mill(env, rng):
    """Machine shop: looms jam, and take the fitter from sweeping, which then goes on where it stopped."""
    log, fitter = Log(env), simpy.PreemptiveResource(env)
    looms = {name: Loom(env, rng, log, fitter, name) for name in ("north", "south", "west")}

    def sweep():
        left = 5.0
        while True:
            with fitter.request(priority=1) as broom:
                yield broom
                try:
                    yield env.timeout(left)
                except simpy.Interrupt as call:
                    left -= env.now - call.cause.usage_since
                    by = [name for name, loom in looms.items() if loom.weaving is call.cause.by]
                    log.note("called away", by, call.cause.resource is fitter, left)
                else:
                    left = 5.0
                    log.note("swept")

    env.process(sweep())
    return log


@scenario("booked", "too many", "full", "left the queue", "stayed home")
def ferries(env, rng):
    """Movie renege: when a sailing is full, one event sends away all who queue for it."""
    log, booth = Log(env), simpy.Resource(env)
    berths = dict.fromkeys(("dawn", "noon", "dusk"), 8)
    full = {sailing: env.event() for sailing in berths}

    def party(number):
        sailing, size = rng.choice(list(berths)), rng.randint(1, 5)
        if full[sailing].triggered:
            return log.note("stayed home", number)
        with booth.request() as window:
            outcome = yield window | full[sailing]
            if full[sailing] in outcome:
                return log.note("left the queue", number, outcome[full[sailing]], len(booth.queue))
            if size > berths[sailing]:
                log.note("too many", number)
            else:
                berths[sailing] -= size
                log.note("booked", number, sailing, size)
                if berths[sailing] < 2:
                    full[sailing].succeed(sailing)
                    log.note("full", sailing)
            yield env.timeout(3)

    arrivals(env, lambda: rng.expovariate(1 / 1.5), party)
    return log


@scenario("loaded", "ran dry", "ordered", "delivered")
def granary(env, rng):
    """Gas station: two chutes draw on one silo, and a keeper who sees it low sends for a barge and waits for that."""
    log, chutes, silo = Log(env), simpy.Resource(env, capacity=2), simpy.Container(env, capacity=60, init=60)

    def cart(number):
        load = rng.randint(8, 20)
        with chutes.request() as chute:
            yield chute
            if not (grain := silo.get(load)).triggered:
                log.note("ran dry", number, silo.level)
            yield grain
            yield env.timeout(load / 8)
        log.note("loaded", number, load)

    def barge():
        yield env.timeout(7)
        yield silo.put(room := silo.capacity - silo.level)
        return room

    def keeper():
        while True:
            yield env.timeout(2)
            if silo.level < 20:
                log.note("ordered", silo.level)
                log.note("delivered", (yield env.process(barge())))

    env.process(keeper())
    arrivals(env, lambda: rng.uniform(1, 4), cart)
    return log


@scenario("fresh", "stale", "tip")
def newsroom(env, rng):
    """Process communication: two reporters to one editor, and the editor to a quick and a slow reader."""
    log, tips, letterboxes = Log(env), simpy.Store(env), []

    def reporter(beat):
        while True:
            yield env.timeout(rng.randint(4, 9))
            tips.put({"beat": beat, "filed": env.now})

    def editor():
        while True:
            story = yield tips.get()
            log.note("tip", story["beat"])
            story["read by"] = []  # all the readers get this one list
            yield env.all_of(box.put(story) for box in letterboxes)

    def reader(name, pace):
        letterboxes.append(box := simpy.Store(env))
        while True:
            story = yield box.get()
            story["read by"].append(name)
            log.note("stale" if story["filed"] < env.now else "fresh", story["beat"], *story["read by"])
            yield env.timeout(rng.randint(1, pace))

    for each in (reporter("courts"), reporter("sport"), editor(), reader("quick", 2), reader("slow", 8)):
        env.process(each)
    return log


class Tube:
    def __init__(self, env, length):
        self.env, self.length, self.tray, self.flying = env, length, simpy.Store(env), 0

    def fly(self, capsule):
        self.flying += 1
        yield self.env.timeout(self.length)
        self.flying -= 1
        self.tray.put(capsule)


@scenario("alone", "others in flight")
def tube_post(env, rng):
    """Event latency: the delay belongs to the tube, in which each capsule is a process."""
    log = Log(env)

    def clerk(tube):
        while True:
            number, posted = yield tube.tray.get()
            log.note("others in flight" if tube.flying else "alone", number, env.now - posted)

    tube = Tube(env, 3.25)
    env.process(clerk(tube))
    arrivals(env, lambda: rng.uniform(0.5, 5), lambda number: tube.fly((number, env.now)))
    return log


@scenario("in turn", "overtook")
def skate_hire(env, rng):
    """A FilterStore, whose waiting requests hold closures. One that fits goes past those that do not."""
    log, rack = Log(env), simpy.FilterStore(env)
    Pair = collections.namedtuple("Pair", "size outings")
    rack.items += [Pair(size, []) for size in (38, 41, 44)]

    def skater(number):
        size = rng.choice((38, 41, 41, 44))
        pair = yield rack.get(lambda pair: pair.size == size)
        log.note("overtook" if rack.get_queue else "in turn", number, size, *pair.outings)
        pair.outings.append(number)
        yield env.timeout(rng.uniform(4, 8))
        yield rack.put(pair)

    arrivals(env, lambda: rng.uniform(1, 3), skater)
    return log


@scenario("in order", "out of order")
def triage(env, rng):
    """A PriorityStore of items that cannot be compared, with ties."""
    log, waiting = Log(env), simpy.PriorityStore(env)

    def patient(number):
        yield waiting.put(simpy.PriorityItem(rng.randrange(3), {"number": number}))

    def nurse():
        for turn in itertools.count():
            urgency, chart = yield waiting.get()
            log.note("in order" if chart["number"] == turn else "out of order", urgency, chart, len(waiting.items))
            yield env.timeout(3)

    env.process(nurse())
    arrivals(env, lambda: rng.uniform(1, 3), patient)
    return log


@scenario("shelved", "blocked", "binned", "sold")
def bakery(env, rng):
    """A bounded Store, whose puts block, and are withdrawn if they block for long."""
    log, shelf = Log(env), simpy.Store(env, capacity=2)

    def baker():
        for loaf in itertools.count():
            yield env.timeout(1.5)
            with shelf.put(loaf) as placed:
                if not placed.triggered:
                    log.note("blocked", loaf, *shelf.items)
                yield placed | env.timeout(2)
                log.note("shelved" if placed.triggered else "binned", loaf)

    def buyer(number):
        log.note("sold", number, (yield shelf.get()))

    env.process(baker())
    arrivals(env, lambda: rng.uniform(1, 7), buyer)
    return log


@scenario("no room", "no water", "rained", "watered", "refused")
def cistern(env, rng):
    """A Container of fractional amounts, which blocks at both ends."""
    log, tank = Log(env), simpy.Container(env, capacity=4.5, init=3.25)

    def shift(move, blocked, done, amounts):
        for amount in amounts:
            try:
                moved = move(amount)
            except ValueError as error:
                log.note("refused", str(error))
                continue
            if not moved.triggered:
                log.note(blocked, amount, tank.level)
            yield moved
            log.note(done, tank.level)
            yield env.timeout(rng.uniform(1, 3) + 9 * (rng.random() < 0.2))

    env.process(shift(tank.put, "no room", "rained", (rng.uniform(1, 3) for _ in itertools.count())))
    env.process(shift(tank.get, "no water", "watered", itertools.cycle([2.5, 0, 1.75, 3])))
    return log


@scenario("by air", "by land", "late", "nothing to wait for", "a majority")
def couriers(env, rng):
    """Nested conditions. Their values are flat, in order, and keyed by the events themselves."""
    log = Log(env)

    def leg(name, longest):
        return env.timeout(rng.randint(1, longest), name)

    def dispatch():
        log.note("nothing to wait for", (yield env.all_of([]) & env.any_of([])).todict())
        while True:
            plane, van, train, papers = leg("plane", 7), leg("van", 4), leg("train", 4), leg("papers", 3)
            outcome = yield simpy.AnyOf(env, [simpy.AllOf(env, [plane | (van & train), papers]), leg("deadline", 6)])
            yield env.timeout(0.5)  # the value must not grow meanwhile
            how = "late" if "deadline" in outcome.values() else "by air" if plane in outcome else "by land"
            log.note(how, [(event.value, event is papers) for event in outcome])

    def vote():
        while True:
            ballots = [leg(voter, 9) for voter in "abc"]
            outcome = yield simpy.events.Condition(env, lambda events, count: 2 * count > len(events), ballots)
            log.note("a majority", *outcome.values())

    env.process(dispatch())
    env.process(vote())
    return log


@scenario("woken", "woken again", "slept on", "too late")
def night_watch(env, rng):
    """Interrupts with causes: one while another is handled, and one for a process that has ended."""
    log = Log(env)

    def sleeper():
        morning = env.timeout(6, "morning")
        while True:
            try:
                return log.note("slept on", (yield morning))
            except simpy.Interrupt as first:
                log.note("woken", first.cause)
                try:
                    yield env.timeout(1.5)
                except simpy.Interrupt as second:
                    log.note("woken again", first.cause, second.cause, second.__context__ is first)

    def street():
        while True:
            victim = env.process(sleeper())
            for noise in itertools.count():
                yield env.timeout(rng.choice([0, 1, 2, 4]))
                try:
                    victim.interrupt({"noise": noise, "at": env.now})
                except RuntimeError:
                    log.note("too late", victim.is_alive, victim.ok)
                    break

    env.process(street())
    return log


class Spoilt(Exception):
    pass


@scenario("passed", "caught", "power cut", "condition failed", "defused", "cleared up")
def laboratory(env, rng):
    """Failures of events, of processes and of conditions. A waiter goes on waiting while it handles one."""
    log = Log(env)

    def assay(batch):
        try:
            yield env.timeout(rng.uniform(1, 2))
            if rng.random() < 0.5:
                raise Spoilt(batch, env.now)
            return batch
        finally:
            done.append(batch)

    def technician(batch):
        return (yield env.process(assay(batch)))

    def chief():
        for batch in itertools.count():
            try:
                log.note("passed", (yield (work := env.process(technician(batch)))))
            except Spoilt as error:
                log.note("caught", error.args, work.ok)
                yield env.timeout(2)
                log.note("cleared up", repr(error.__cause__.__cause__), error.__cause__ is work.value, len(done))

    def wait(happening, event):
        try:
            yield event
        except OSError as error:
            log.note(happening, error.errno, error.strerror)

    def defuse(event):
        event.defused = True
        log.note("defused", repr(event.value))

    def grid(number):
        mains, spare = env.event(), env.event()
        env.process(wait("power cut", mains))
        env.process(wait("condition failed", mains & env.timeout(9)))
        spare.callbacks.append(defuse)
        yield env.timeout(3)
        mains.fail(OSError(number, "no supply"))
        spare.fail(Spoilt("spare"))

    done = []
    env.process(chief())
    arrivals(env, lambda: rng.uniform(5, 9), grid)
    return log


@scenario("together", "alone", "empty", "chained")
def cable_car(env, rng):
    """One event, for which many wait, and which is replaced each time that it happens."""
    log, departure, boarded = Log(env), env.event(), collections.Counter()

    def cabin():
        nonlocal departure
        for trip in itertools.count():
            yield env.timeout(4)
            if not departure.callbacks:
                log.note("empty", trip)
            leaving, departure = departure, env.event()
            leaving.succeed((trip, len(leaving.callbacks)))

    def walker(number):
        trip, aboard = yield departure
        boarded[trip] += 1
        log.note("together" if aboard > 1 else "alone", number, trip, boarded[trip])
        if number % 4 == 3:
            departure.callbacks.append((echo := env.event()).trigger)
            log.note("chained", number, (yield echo))

    env.process(cabin())
    arrivals(env, lambda: rng.choice([0.5, 1, 3, 9]), walker)
    return log


@scenario("lit", "saw it burst", "gave up")
def fireworks(env, rng):
    """`start_delayed`, which holds a generator that has not started, and `subscribe_at`."""
    log = Log(env)

    def rocket(number, flight):
        log.note("lit", number)
        yield env.timeout(flight)
        return rng.choice(["red", "green", "gold"])

    def spectator(number):
        flying = yield start_delayed(env, rocket(number, rng.uniform(1, 5)), rng.uniform(2, 6))
        subscribe_at(flying)
        try:
            yield env.timeout(3)
            log.note("gave up", number)
        except simpy.Interrupt as bang:
            log.note("saw it burst", number, bang.cause[0] is flying, bang.cause[1])

    arrivals(env, lambda: rng.uniform(2, 5), spectator)
    return log


class Quay(simpy.PriorityResource):
    """Notes its queue at each request and release."""

    def __init__(self, env, log):
        super().__init__(env)
        self.log = log

    def request(self, priority):
        self.log.note("hailed", [waiting.priority for waiting in self.queue])
        return super().request(priority)

    def release(self, request):
        self.log.note("cast off", self.count)
        return super().release(request)


class Stack(simpy.Store):
    """Last in, first out."""

    def _do_get(self, event):
        if self.items:
            event.succeed(self.items.pop())


@scenario("hailed", "cast off", "jumped the queue", "from the top")
def harbour(env, rng):
    """Subclasses of resources. The sorted queue of a PriorityResource is itself a subclass of list."""
    log = Log(env)
    quay, yard = Quay(env, log), Stack(env)

    def ship(number):
        with quay.request(rng.randrange(3)) as berth:
            yield berth
            if any(waiting.time < berth.time for waiting in quay.queue):
                log.note("jumped the queue", number, berth.priority)
            yield env.timeout(3.5)
            yield yard.put(number)

    def lorry(_):
        crate = yield yard.get()
        log.note("from the top" if yard.items else "the last", crate, *yard.items)

    arrivals(env, lambda: rng.uniform(1, 4), ship)
    arrivals(env, lambda: rng.uniform(4, 9), lorry)
    return log


@scenario("request", "release", "put", "get", "queue")
def audited_library(env, rng):
    """Resources whose methods are wrapped, on the instance, to watch them."""
    log, desk, returns = Log(env), simpy.Resource(env), simpy.Store(env)

    def audit(resource, name, measure):
        method = getattr(resource, name)

        @functools.wraps(method)
        def audited(*arguments):
            event = method(*arguments)
            log.note(name, measure(resource))
            return event

        setattr(resource, name, audited)

    for name in ("request", "release"):
        audit(desk, name, lambda desk: (desk.count, len(desk.queue)))
    for name in ("put", "get"):
        audit(returns, name, lambda returns: tuple(returns.items))

    def borrower(number):
        turn = desk.request()
        if not turn.triggered:
            log.note("queue", number)
        yield turn
        yield env.timeout(rng.uniform(1, 4))
        yield returns.put(number) if number % 3 < 2 else returns.get()
        desk.release(turn)

    arrivals(env, lambda: rng.uniform(1, 5), borrower)
    return log
