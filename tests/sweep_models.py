"""Tiny models for the tests of sweeps. Workers import this, so it imports little."""

import dataclasses
import enum
import itertools
import os
import random
import signal
import time
import warnings

import musik

BONUS = 0.0
TICKETS, SEEN, DICE = itertools.count(), [], random.Random(5)


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@dataclasses.dataclass
class Policy:
    weight: float


class Draw(musik.SimProcess):
    """Its result is its first random number, scaled."""

    lookahead = 1.0

    def __init__(self, scale, fate=""):
        self.scale, self.fate, self.drawn = scale, fate, None

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.drawn = BONUS + self.scale * self.rng.random()
        self.print("drew")
        if self.fate == "raise":
            raise LookupError("no such luck")
        if self.fate == "exit":
            os._exit(3)
        if self.fate.startswith("SIG"):
            os.kill(os.getpid(), signal.Signals[self.fate])

    def result(self):
        return self.drawn


def build(scale: float = 1.0, shift: float = 0.0, fate: str = "", unlucky: int = 0, log: str = "", seed: int = 0):
    """Only the seed `unlucky` meets the `fate`, if one is given. Each call adds a line to the file `log`."""
    if log:
        with open(log, "a") as file:
            print(scale, seed, os.getpid(), file=file)
    model = musik.Model(seed=99)
    model.add(Draw(scale + shift, fate if unlucky in (0, seed) else ""))
    return model


def drawn(result):
    return {"drawn": result.values[0]}


def expected(seed, scale=1.0):
    return scale * musik.Rng(seed, 0).random()


class Untidy(Draw):
    made = 0


def untidy(sizes=(1,), scale=1.0):
    """It leaves something behind in each way that it can."""
    global BONUS, LATE
    SEEN.append(next(TICKETS))
    Untidy.made += 1
    BONUS += 1
    LATE = globals().get("LATE", 0) + 1
    left = SEEN[-1] + len(SEEN) + Untidy.made + LATE + DICE.random() + random.random()
    model = musik.Model()
    model.add(Untidy(scale * left * (sizes.pop() if isinstance(sizes, list) else 1)))
    return model


def noisy():
    warnings.warn("mind the gap", UserWarning, stacklevel=1)
    return build()


def meeting(folder, count):
    """It waits until that many runs are under way at once."""
    open(os.path.join(folder, str(os.getpid())), "w").close()
    deadline = time.monotonic() + 60
    while len(os.listdir(folder)) < count and time.monotonic() < deadline:
        time.sleep(0.01)
    return build(len(os.listdir(folder)))


def ranks_of(result):
    return {**drawn(result), "ranks": len(result.rank_stats)}


class Tank(musik.SimProcess):
    """At each whole time it notes how full it is: it fills by one each time, up to its size."""

    def __init__(self, size):
        self.size = size

    def init(self):
        self.depth, self.level = musik.Tally("depth"), musik.Level("level")
        self.send(self.id, 0.0)

    def execute(self, event):
        self.depth.add(min(self.now, self.size))
        self.level.set(2 * min(self.now, self.size))
        self.send(self.id, 1.0)


def tank(size: int = 4, warm_up: float = 4.0, depth: int = 0):
    model = musik.Model(warm_up=warm_up)
    model.add(Tank(size))
    return model
