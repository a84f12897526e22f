"""What each kind of value costs to send as a payload, and to save as state. Most have four fields.

A payload is made beforehand and sent again and again on one rank. Its cost is what an event takes beyond one with no
payload, so that of a value which is not copied is lost in the noise, and may be below zero. A save is of a whole
optimistic process on simulated ranks, with the value as an attribute; the first row is that process with None there.
The kinds take turns, and each one's fastest run counts.
"""

import argparse
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import NamedTuple, TypedDict

import attrs
import numpy as np
import pydantic

import musik
from bench.pairing import interleave, table

EVENTS = 20_000  # in a run that sends
SAVERS, SAVING_UNTIL = 8, 200.0


class Colour(Enum):
    RED = 1


class Named(NamedTuple):
    source: int
    target: int
    size: float
    time: float


@dataclass(frozen=True)
class Frozen:
    source: int
    target: int
    size: float
    time: float


@dataclass
class Mutable:
    source: int
    target: int
    size: float
    time: float


@dataclass(slots=True)
class Slotted:
    source: int
    target: int
    size: float
    time: float


@dataclass
class Routed:
    source: int
    size: float
    time: float
    route: list[int]


class Plain:
    def __init__(self, source: int, target: int, size: float, time: float) -> None:
        self.source, self.target, self.size, self.time = source, target, size, time


class Reducing(Plain):
    def __reduce__(self) -> tuple[type[Plain], tuple[int, int, float, float]]:
        return Reducing, (self.source, self.target, self.size, self.time)


@attrs.define
class Attributed:
    source: int
    target: int
    size: float
    time: float


class Validated(pydantic.BaseModel):
    source: int
    target: int
    size: float
    time: float


class Fields(TypedDict):
    source: int
    target: int
    size: float
    time: float


FIELDS: Fields = {"source": 3, "target": 700, "size": 1.5, "time": 20.25}
NOTHING, METHOD = "nothing", "bound method of the sender"
KINDS: dict[str, Callable[[], object]] = {
    NOTHING: lambda: None,
    "number": lambda: 20.25,
    "str": lambda: "arrival",
    "enum": lambda: Colour.RED,
    "tuple": lambda: tuple(FIELDS.values()),
    "named tuple": lambda: Named(**FIELDS),
    "frozen dataclass": lambda: Frozen(**FIELDS),
    "dataclass": lambda: Mutable(**FIELDS),
    "dataclass with slots": lambda: Slotted(**FIELDS),
    "plain class": lambda: Plain(**FIELDS),
    "dict": lambda: dict(FIELDS),
    "list": lambda: list(FIELDS.values()),
    "dataclass holding a list": lambda: Routed(3, 1.5, 20.25, [3, 14, 15, 700]),
    "nested dict": lambda: {"header": {"source": 3, "target": 700}, "body": {"size": 1.5, "time": 20.25}},
    "deque": lambda: deque(FIELDS.values()),
    "Counter": lambda: Counter(sent=9, received=7, lost=1, late=1),
    "NumPy array of 100 floats": lambda: np.linspace(0.0, 1.0, 100),
    "attrs class": lambda: Attributed(**FIELDS),
    "pydantic model": lambda: Validated(**FIELDS),
    "class with its own __reduce__": lambda: Reducing(**FIELDS),
    "NumPy Generator": lambda: np.random.default_rng(1),
}


class Sender(musik.SimProcess):
    """Answers each event by sending its value to `to`."""

    lookahead = 1.0

    def __init__(self, to: int, value: object) -> None:
        self.to, self.value = to, value

    def init(self) -> None:
        self.send(self.to, 1.0)

    def execute(self, event: musik.Event) -> None:
        self.send(self.to, 1.0, self.value)


class MethodSender(Sender):
    """Sends a method of its own, which nobody calls."""

    def execute(self, event: musik.Event) -> None:
        self.send(self.to, 1.0, self.init)


class Holder(musik.OptimisticProcess):
    """Keeps its value while it passes events on, with no lookahead, so that it has to speculate."""

    def __init__(self, value: object) -> None:
        self.value = value

    def init(self) -> None:
        for _ in range(4):
            self.send(self.id, self.rng.expovariate(1.0))

    def execute(self, event: musik.Event) -> None:
        self.send(self.rng.randrange(SAVERS) if self.rng.random() < 0.1 else self.id, self.rng.expovariate(1.0))


def event_cost(sender: Callable[[int], Sender]) -> float:
    """The µs of an event between two senders."""
    model = musik.Model()
    model.add_many(2, sender)
    stats = musik.run(model, EVENTS / 2, ranks=1).stats
    return 1e6 * stats.run_seconds / stats.committed


def sending_cost(kind: str) -> float:
    return event_cost(lambda i: Sender(1 - i, KINDS[kind]()))


def saving_cost(kind: str) -> float:
    """The µs of one save."""
    model = musik.Model(seed=1)
    model.add_many(SAVERS, lambda _: Holder(KINDS[kind]()))
    stats = musik.run(model, SAVING_UNTIL, ranks=2, transport="simulated", chaos=1, saving="copy").stats
    if not stats.saving_seconds:
        raise SystemExit(f"with {kind} as state too little was saved to be timed")
    return 1e6 * stats.saving_seconds / stats.states_saved


def least(contenders: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    return {name: min(costs) for name, costs in interleave(contenders, rounds).items()}


def main() -> None:
    """Print a row for each kind of value."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    sent = least({kind: partial(sending_cost, kind) for kind in KINDS}, rounds)
    saved = least({kind: partial(saving_cost, kind) for kind in KINDS}, rounds)
    to_itself = least(
        {
            NOTHING: partial(event_cost, lambda i: Sender(i, None)),
            METHOD: partial(event_cost, lambda i: MethodSender(i, None)),
        },
        rounds,
    )
    rows: list[list[object]] = [[kind, sent[kind] - sent[NOTHING], saved[kind]] for kind in KINDS]
    rows.append([METHOD, to_itself[METHOD] - to_itself[NOTHING], ""])
    print(table(["Value", "Extra µs as a payload", "µs for a save"], rows))


if __name__ == "__main__":
    main()
