"""Generated models that mix every service, and run on musik and on the oracle alike.

Tokens hop between actors until their hops run out, so every model ends. On each hop an actor may also do any of the
things that its recipe allows. It folds all that it sees into a digest, which steers what it does next, so one event
that is lost, repeated or out of order changes the results.
"""

import math
import pickle
import zlib
from collections import deque
from dataclasses import dataclass
from random import Random

import oracle
import waiters

import musik

# What an actor may do on a hop, each with its odds: one hop in so many.
DEEDS = {
    "echo": 4,
    "burst": 12,
    "offer": 4,
    "withdraw": 3,
    "timeout": 1,
    "mutate": 1,
    "track": 1,
    "observe": 1,
    "note": 3,
    "say": 6,
    "flip": 5,
    "join": 6,
    "broadcast": 10,
    "breed": 12,
    "die": 40,
    "halt": 150,
    "blunder": 250,
}
FEATURES = (*DEEDS, "ties", "priorities", "parcels", "steady", "links", "inputs", "names")
LOOKAHEADS = (0.0, 1e-30, 0.1, 0.5, 1.0, 3.0)
GROUPS = ("red", "green")
STATE = ("digest", "handles", "timer", "friends", "nest", "alias", "cells", "table")


@dataclass(frozen=True)
class Recipe:
    seed: int = 0
    size: int = 4
    tokens: int = 2  # for each actor
    hops: int = 10
    features: tuple = ()
    kinds: tuple = ("Plain",)
    lookaheads: tuple = (1.0,)
    ballast: int = 0  # one payload in four carries up to so many random bytes

    def links(self, pid):
        """Two in three actors of a linked model keep to a ring."""
        if "links" not in self.features or pid >= self.size or (pid + self.seed) % 3 == 0:
            return None
        return [(pid + 1) % self.size, (pid + 2) % self.size]

    def actor(self, cast, pid):
        dice = Dice(self.seed, pid)
        sink = "links" in self.features and dice.below(8) == 0
        return cast[dice.pick(self.kinds)](self, math.inf if sink else dice.pick(self.lookaheads), self.hops)

    def inputs(self):
        dice = Dice(self.seed)
        count = 6 if "inputs" in self.features and self.size else 0
        return [
            (dice.below(self.size), dice.pick((0.0, 1.0, 2.5, 40.0)), [4, number], dice.below(2))
            for number in range(count)
        ]

    def names(self):
        return {"first": 0} if "names" in self.features and self.size else {}

    def model(self):
        model, named = musik.Model(self.seed), len(self.names())
        if named:
            model.add(self.actor(ON_MUSIK, 0), name="first")
        model.add_many(self.size - named, lambda i: self.actor(ON_MUSIK, i + named))
        for to, time, data, priority in self.inputs():
            model.schedule(to, time, data, priority=priority)
        if "links" in self.features:
            model.declare_links(self.links)
        return model

    def world(self):
        actors = [self.actor(ON_ORACLE, pid) for pid in range(self.size)]
        return oracle.World(self.seed, actors, self.inputs(), self.names())


def random_recipe(random: Random) -> Recipe:
    def some(things, share):
        return tuple(thing for thing in things if random.random() < share) or (random.choice(things),)

    # Most are small, for many short runs meet more combinations than a few long ones.
    (size,) = random.choices((1, 2, 3, 4, 6, 9, 16, 70), (4, 20, 20, 20, 20, 10, 4, 2))
    (all_hops,) = random.choices((20, 50, 150, 400), (45, 40, 12, 3))
    tokens = random.choice((1, 2, 4) if size < 9 else (1, 2))
    hops = max(2, all_hops // (size * tokens))
    features = some(FEATURES, random.choice((0.15, 0.5, 0.9)))
    if random.random() < 0.6:
        features = tuple(feature for feature in features if feature not in ("halt", "blunder"))
    kinds, lookaheads = some(KINDS, random.choice((0.1, 0.6))), some(LOOKAHEADS, random.choice((0.1, 0.5)))
    if random.random() < 0.35:
        kinds = some(tuple(QUIET), 0.4)
    return Recipe(random.randrange(2**64), size, tokens, hops, features, kinds, lookaheads)


class Dice:
    """Choices that follow from some numbers. Python hashes numbers alike in every run."""

    def __init__(self, *numbers):
        self.state = hash(numbers)

    def below(self, count):
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self.state >> 33) % count

    def pick(self, things):
        return things[self.below(len(things))]


@dataclass
class Tally:
    total: int
    owner: dict


class Actor:
    """A payload is (hops, token, perhaps a handle, perhaps ballast), as a tuple or as a list."""

    no_rollback = ("recipe", "ledger")
    containers = (musik.TrackedList, musik.TrackedDict)
    monitors = (musik.Tally, musik.Level)

    def __init__(self, recipe, lookahead, hops):
        self.recipe, self.lookahead, self.hops = recipe, lookahead, hops
        self.digest, self.ledger = 0, []
        self.handles, self.timer, self.friends = (), None, ()
        self.nest = self.alias = self.cells = self.table = None
        if "mutate" in recipe.features:
            self.alias = [0]
            self.nest = {"rows": [self.alias, self.alias], "recent": deque(maxlen=3), "seen": set()}
            self.nest["tally"] = Tally(0, self.nest)
        if "track" in recipe.features:
            self.cells, self.table = self.containers[0]([0] * 4), self.containers[1]()
        if "observe" in recipe.features:
            self.seen, self.load = self.monitors[0]("seen"), self.monitors[1]("load")

    def init(self):
        dice = Dice(self.recipe.seed, self.id, 1)
        for _ in range(self.recipe.tokens if self.hops else 0):
            if self.id < self.recipe.size and self.lookahead < math.inf:  # a founder's lookahead does not count yet
                self.send(self.target(dice), dice.pick((0.0, 0.5, 1.0)), (self.hops, dice.below(2**30)))
            else:
                self.post(dice, self.target(dice), self.hops)
        if dice.below(3) == 0:
            self.improvise(dice)

    def execute(self, event):
        hops, token, *extras = event.data
        if self.idle(event):
            self.record("idle", token=token, draw=self.rng.randrange(100))
            self.post(Dice(token), self.id, 0)
            if "observe" in self.recipe.features:
                self.seen.add(self.rng.named("idle").randrange(100))
            return
        self.fold(event.time, event.source, event.priority, token, self.now)
        event.memo = (event.memo, self.digest)
        if isinstance(event.data, list):
            event.data[1] += 1  # must not survive a rollback, nor reach another member of the group
        for extra in extras:
            self.fold(zlib.crc32(extra) if isinstance(extra, bytes) else self.retract(extra))
        if hops:
            # A steady actor's sends do not depend on its state, so most are repeated after a rollback.
            steady = "steady" in self.recipe.features
            dice = Dice(token, hops) if steady else Dice(self.digest, self.rng.random())
            self.post(dice, self.target(dice), hops - 1)
            self.improvise(dice)

    def idle(self, event):
        return event.data[0] == 0 and event.data[1] % 3 == 0

    def commit(self, event):
        self.ledger.append(hash((self.now, event.source, event.data[1], event.memo[1] if event.memo else 0)))
        if "blunder" in self.recipe.features and self.ledger[-1] % 1500 == 0:
            raise ArithmeticError("in commit")

    def result(self):
        if "blunder" in self.recipe.features and self.digest % 200 == 1:
            raise ArithmeticError("in result")
        nest = self.nest and (self.alias, list(self.nest["recent"]), sorted(self.nest["seen"]))
        tracked = None if self.cells is None else (list(self.cells), list(self.table.items()))
        return None if self.digest % 7 == 0 else (self.now, self.digest, hash(tuple(self.ledger)), nest, tracked)

    def fold(self, *numbers):
        self.digest = hash((self.digest, *numbers))

    def improvise(self, dice):
        for feature in self.recipe.features:
            if feature in DEEDS and dice.below(DEEDS[feature]) == 0:
                getattr(self, feature)(dice)

    def roams(self):
        return self.lookahead < math.inf and self.recipe.links(self.id) is None

    def target(self, dice):
        if self.lookahead == math.inf or dice.below(5) == 0:
            return self.id
        if self.friends and dice.below(3) == 0:
            return dice.pick(self.friends)
        return dice.pick(self.recipe.links(self.id) or range(self.recipe.size))

    def delay(self, dice, least):
        ties = "ties" in self.recipe.features
        return least + (dice.pick((0.0, 0.0, 0.5, 1.0, 2.0)) if ties else dice.below(2**20) / 2**19)

    def parcel(self, *contents):
        if self.recipe.ballast and contents[1] % 8 < 2:
            contents += (Random(contents[1]).randbytes(contents[1] % self.recipe.ballast),)
        return list(contents) if "parcels" in self.recipe.features and contents[1] % 2 else contents

    def priority(self, dice):
        return dice.pick((0, 0, -1, 1, -(2**31), 2**31 - 1)) if "priorities" in self.recipe.features else 0

    def post(self, dice, to, hops, *handles, extra=0.0):
        delay = self.delay(dice, 0.0 if to == self.id else self.lookahead) + extra
        data = self.parcel(hops, dice.below(2**30), *handles)
        handle = self.send(
            "first" if to == 0 and self.recipe.names() else to, delay, data, priority=self.priority(dice)
        )
        if isinstance(data, list):
            data.clear()
        return handle

    def echo(self, dice):
        self.post(dice, self.id, 0)

    def burst(self, dice):
        for _ in range(5):
            self.post(dice, self.target(dice), 0)

    def offer(self, dice):
        """Send an event that either end may take back."""
        to = self.target(dice)
        handle = self.post(dice, to, 0, extra=dice.pick((0.0, 1.0, 4.0)))
        self.handles = (*self.handles[-2:], handle)
        if dice.below(2):
            self.post(dice, to, 0, handle)

    def withdraw(self, dice):
        if self.handles:
            self.fold(self.retract(dice.pick(self.handles)))

    def timeout(self, dice):
        if self.timer is not None:
            self.fold(self.retract(self.timer))
        self.timer = self.post(dice, self.target(dice), 0, extra=dice.pick((5.0, 1e3, 1e3)))

    def mutate(self, dice):
        nest = self.nest
        nest["rows"][dice.below(2)][0] += 1
        nest["tally"].owner["recent"].append(self.digest % 100)
        nest["tally"].total += self.alias[0]
        nest["seen"] ^= {dice.below(5)}
        if dice.below(8) == 0:
            self.alias = nest["rows"][dice.below(2)] = [self.digest % 10]
        self.fold(nest["tally"].total, sum(nest["recent"]), sum(nest["seen"]), nest["rows"][0] is self.alias)

    def track(self, dice):
        self.cells[dice.below(len(self.cells))] += 1
        if dice.below(4) == 0:
            self.cells.append(self.cells.pop(0))
        key = dice.below(4)
        if self.table.pop(key, None) is None:
            self.table[key] = self.digest % 100
        self.fold(*self.cells, *self.table.items())

    def observe(self, dice):
        value = self.rng.named(dice.pick(("idle", *GROUPS))).randrange(100)
        self.seen.add(value)
        self.load.add(value % 5 - 2)
        self.fold(self.seen.count, self.seen.total, self.seen.quantile(0.5), self.load.count, self.load.value)

    def note(self, dice):
        self.record(dice.pick(GROUPS), digest=self.digest, alias=self.alias)

    def say(self, dice):
        self.print(self.id, self.now, self.digest)

    def flip(self, dice):
        self.optimistic = dice.below(3) > 0

    def join(self, dice):
        if self.lookahead < math.inf:
            (self.subscribe if dice.below(3) else self.unsubscribe)(dice.pick(GROUPS))

    def broadcast(self, dice):
        if self.roams():
            data = self.parcel(0, dice.below(2**30))
            self.publish(dice.pick(GROUPS), self.delay(dice, self.lookahead), data, priority=self.priority(dice))

    def breed(self, dice):
        if self.roams():
            lookahead = dice.pick(self.recipe.lookaheads) * dice.pick((1.0, 1.0, 0.5, 2.0))
            child = self.cast[dice.pick(self.recipe.kinds)](self.recipe, lookahead, min(2, self.hops // 3))
            pid = self.spawn(child, self.delay(dice, self.lookahead) if dice.below(2) else None)
            self.friends = (*self.friends[-1:], pid)
            self.fold(pid)
            self.post(dice, pid, 0)  # it may come before the birth, with it or after it

    def die(self, dice):
        self.terminate()

    def halt(self, dice):
        if self.roams():
            self.stop(self.delay(dice, self.lookahead) if dice.below(2) else None)

    def blunder(self, dice):
        if dice.below(2):
            raise ArithmeticError("in a handler")
        self.send(self.id, -1.0)


class Bagged:
    def execute_bag(self, events):
        self.fold(len(events))
        for event in events:
            self.execute(event)


class SavesItself:
    containers = (list, dict)

    def save_state(self):
        return pickle.dumps([getattr(self, name) for name in STATE])

    def restore_state(self, saved):
        vars(self).update(zip(STATE, pickle.loads(saved), strict=True))


class Undoes:
    """The memo of an event, or of a bag's first, starts with the state before it."""

    containers = (list, dict)

    def execute(self, event):
        event.memo = event.memo or (SavesItself.save_state(self), 0)
        saved = event.memo[0]
        try:
            super().execute(event)
        finally:
            event.memo = (saved, event.memo[1])

    def undo(self, event):
        if event.memo:
            SavesItself.restore_state(self, event.memo[0])


class UndoesBags(Undoes):
    def execute_bag(self, events):
        events[0].memo = (SavesItself.save_state(self), 0)
        Bagged.execute_bag(self, events)


class Filters:
    def changes_state(self, event):
        return not self.idle(event)


class Bulky:
    """Its state is dear to save. Only a few of its cells are in use, so that one which is wrong is soon read."""

    def __init__(self, *given):
        super().__init__(*given)
        self.bulk = [0] * 800

    def fold(self, *numbers):
        place = self.digest % 8 * 100
        super().fold(*numbers, self.bulk[place])
        self.bulk[place] = self.digest % 100


class Rests:
    """Now and then it does nothing to others for a while, and its host promises as much."""

    resting_until = 0.0

    def slack(self, time):
        return max(0.0, self.resting_until - time)

    def delay(self, dice, least):
        return super().delay(dice, least) + self.slack(self.now)

    def improvise(self, dice):
        super().improvise(dice)
        self.resting_until = max(self.resting_until, self.now + dice.pick((0.0, 0.3, 2.0, 7.0)))

    def retract(self, handle):
        return not self.slack(self.now) and super().retract(handle)

    def join(self, dice):
        if not self.slack(self.now):
            super().join(dice)

    def spawn(self, child, delay):
        return super().spawn(child, self.lookahead + self.slack(self.now) if delay is None else delay)

    def stop(self, delay):
        super().stop(self.lookahead + self.slack(self.now) if delay is None else delay)


class Promising(musik.Host):
    def lookahead_at(self, time):
        return self.process.lookahead + self.process.slack(time)


class Capricious(musik.OptimisticHost):
    """Calls what a kind may call, in any order and with any limits."""

    def __init__(self, *given):
        super().__init__(*given)
        self.dice = Dice(self.id)

    def whim(self, limit):
        limit = self.dice.pick((limit, limit, musik.core.NEVER, (limit[0] / 2, 0)))
        calls = (self.run_ahead, self.commit_before, lambda _: self.roll_back(), lambda limit: self.run(limit, 2))
        return self.dice.pick(calls)(limit)

    def may_speculate(self, time):
        return self.flag() and self.dice.below(5) > 0

    def safe_turn(self, limit, budget):
        return self.whim(limit) + self.whim(limit) or super().safe_turn(limit, 1)

    def speculative_turn(self, limit, budget):
        return sum(self.whim(limit) for _ in range(3))


# Each kind of actor: its mixins, its bases in musik, and its class attributes.
_KINDS = {
    "Plain": ((), (musik.SimProcess,), {}),
    "Optimistic": ((), (musik.OptimisticProcess,), {}),
    "Conservative": ((), (musik.ConservativeProcess,), {}),
    "Mixed": ((), (musik.MixedProcess,), {}),
    "Reversible": ((Undoes,), (musik.ReversibleProcess,), {}),
    "Bag": ((Bagged,), (musik.BagProcess, musik.OptimisticProcess), {}),
    "ReversibleBag": ((UndoesBags,), (musik.BagProcess, musik.ReversibleProcess), {}),
    "Filtering": ((Filters,), (musik.OptimisticProcess,), {}),
    "SelfSaving": ((SavesItself,), (musik.OptimisticProcess,), {}),
    "Periodic": ((Filters,), (musik.OptimisticProcess,), {"save_interval": 5}),
    "Windowed": ((), (musik.OptimisticProcess,), {"time_window": 1.5}),
    "Resting": ((Rests,), (musik.OptimisticProcess,), {"Host": Promising}),
    "Whimsical": ((), (musik.OptimisticProcess,), {"Host": Capricious}),
    "Dear": ((Bulky,), (musik.OptimisticProcess,), {}),
    "DearWhimsical": ((Bulky,), (musik.OptimisticProcess,), {"Host": Capricious}),
    "Threaded": ((waiters.Threaded,), (musik.OptimisticProcess,), {}),
}
# These have no `commit`, so that most of their steps are committed in bulk.
QUIET = {f"Quiet{kind}": _KINDS[kind] for kind in ("Plain", "Mixed", "Reversible", "Filtering", "Windowed", "Dear")}
QUIET["QuietDearFiltering"] = ((Bulky, Filters), (musik.OptimisticProcess,), {})
QUIET["QuietThreaded"] = _KINDS["Threaded"]
# Those that wait have no `commit` either, which would see their wake-ups.
_DRIVERS = {musik.CoroutineProcess: waiters.CoroutineOracle, musik.SimPyProcess: waiters.SimPyOracle}
QUIET["Coroutine"] = ((waiters.Sleepy,), (musik.CoroutineProcess,), {"optimistic": True})
QUIET["SimPy"] = ((waiters.Queueing,), (musik.SimPyProcess,), {"optimistic": True})
_KINDS |= QUIET
KINDS = tuple(_KINDS)
ON_MUSIK, ON_ORACLE = {}, {}
_PLAIN = {"containers": (list, dict), "monitors": (oracle.Monitor, oracle.Monitor)}
for _kind, (_mixins, _bases, _attributes) in _KINDS.items():
    for _name, _cast, _parents, _own in (
        (_kind, ON_MUSIK, _bases, _attributes),
        (f"Oracle{_kind}", ON_ORACLE, (_DRIVERS.get(_bases[0], oracle.Process),), _PLAIN),
    ):
        _own = {**_own, "cast": _cast, "__module__": __name__}
        if _kind in QUIET:
            _own["commit"] = _parents[0].commit
        if _bases[0] in _DRIVERS:
            _own |= {"init": _parents[0].init, "execute": _parents[0].execute}
            _own |= {"begin": Actor.init, "serve": Actor.execute}
        _cast[_kind] = globals()[_name] = type(_name, (*_mixins, Actor, *_parents), _own)  # pickle looks it up here
