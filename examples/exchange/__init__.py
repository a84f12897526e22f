"""Telephone exchanges that signal to each other, against Erlang's loss formula.

Subscribers dial at random, and each call is for one of the other exchanges. It needs one of the trunks that lead into
that exchange, and is lost if all are busy. Times are in minutes. The time that a signal takes is the lookahead.
"""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto

import musik

UNTIL = 400.0
SIZES = 8  # exchange i has i % SIZES trunks more than the smallest


class Line(Enum):
    """Who is calling. The value is the mean length of a conversation."""

    BUSINESS = 2.0
    HOME = 4.0


class Outcome(Enum):
    CARRIED = auto()
    LOST = auto()


@dataclass(frozen=True)
class Call:
    caller: int
    called: int
    line: Line


@dataclass(frozen=True)
class Dial:
    """A subscriber lifts the receiver."""

    line: Line


@dataclass(frozen=True)
class Seize:
    """Asks the called exchange for a trunk."""

    call: Call


@dataclass(frozen=True)
class Reply:
    """Gives the caller's exchange a trunk, or None for the busy tone."""

    call: Call
    trunk: int | None


@dataclass(frozen=True)
class HangUp:
    """The caller has finished."""

    call: Call
    trunk: int


@dataclass(frozen=True)
class Release:
    """Gives the called exchange its trunk back."""

    trunk: int


class Exchange(musik.SimProcess):
    """Places its subscribers' calls, and lends its trunks to the calls of other exchanges."""

    def __init__(self, exchanges: int, trunks: int, rate: float, signalling: float) -> None:
        self.exchanges, self.rate, self.lookahead = exchanges, rate, signalling
        self.idle = list(range(trunks))
        self.incoming: Counter[Outcome] = Counter()
        self.busy_tones = 0

    def init(self) -> None:
        for line in Line:
            self.send(self.id, self.rng.expovariate(self.rate), Dial(line))

    def execute(self, event: musik.Event) -> None:
        match event.data:
            case Dial(line):
                called = (self.id + self.rng.randrange(1, self.exchanges)) % self.exchanges
                self.send(called, self.lookahead, Seize(Call(self.id, called, line)))
                self.send(self.id, self.rng.expovariate(self.rate), Dial(line))
            case Seize(call):
                trunk = self.idle.pop() if self.idle else None
                self.incoming[Outcome.LOST if trunk is None else Outcome.CARRIED] += 1
                self.send(call.caller, self.lookahead, Reply(call, trunk))
            case Reply(trunk=None):
                self.busy_tones += 1
            case Reply(call, int(trunk)):
                self.send(self.id, self.rng.gammavariate(2.0, call.line.value / 2), HangUp(call, trunk))
            case HangUp(call, trunk):
                self.send(call.called, self.lookahead, Release(trunk))
            case Release(trunk):
                self.idle.append(trunk)

    def result(self) -> dict[str, int]:
        carried, lost = self.incoming[Outcome.CARRIED], self.incoming[Outcome.LOST]
        return {"carried": carried, "lost": lost, "busy_tones": self.busy_tones}


def build(
    exchanges: int = 32, trunks: int = 6, traffic: float = 8.0, signalling: float = 0.05, seed: int = 1
) -> musik.Model:
    """Exchanges of several sizes, which are all offered the same traffic.

    Args:
        exchanges: How many exchanges.
        trunks: How many trunks lead into the smallest.
        traffic: In erlangs: how many of an exchange's trunks would be busy on average, if it had no end of them.
        signalling: The time that a signal takes from one exchange to another.
        seed: The seed of the random numbers.
    """
    if exchanges < 2:
        raise ValueError(f"exchanges must be 2 or more, not {exchanges}")
    if trunks < 0:
        raise ValueError(f"trunks must be 0 or more, not {trunks}")
    if not 0 < traffic < math.inf:
        raise ValueError(f"traffic must be above 0, and finite, not {traffic}")
    if not 0 <= signalling < math.inf:
        raise ValueError(f"signalling must be 0 or more, and finite, not {signalling}")
    rate = traffic / sum(line.value + 2 * signalling for line in Line)  # a trunk also waits for Reply and Release
    model = musik.Model(seed=seed)
    model.add_many(exchanges, lambda i: Exchange(exchanges, trunks + i % SIZES, rate, signalling))
    return model


def erlang_loss(trunks: int, traffic: float) -> float:
    """The share of calls that find every trunk busy. It holds however the lengths of calls are distributed."""
    loss = 1.0
    for trunk in range(1, trunks + 1):
        loss = traffic * loss / (trunk + traffic * loss)
    return loss


def _share_lost(*counts: dict[str, int]) -> float:
    offered = sum(count["carried"] + count["lost"] for count in counts)
    return sum(count["lost"] for count in counts) / offered if offered else math.nan


def summary(result: musik.Result, trunks: int = 6, traffic: float = 8.0, **_: object) -> str:
    """The share of calls lost, simulated and by the formula."""
    counts = result.values
    expected = sum(erlang_loss(trunks + i % SIZES, traffic) for i in counts) / len(counts)
    return (
        f"{sum(count['carried'] for count in counts.values()):,} calls carried by {len(counts)} exchanges\n"
        f"calls lost: {_share_lost(*counts.values()):.2%} simulated, {expected:.2%} by Erlang's formula"
    )


def draw(result: musik.Result, path: str, trunks: int = 6, traffic: float = 8.0, **_: object) -> None:
    """The share of calls that each exchange lost, against its number of trunks."""
    from matplotlib.figure import Figure

    sizes = [trunks + i % SIZES for i in result.values]
    lost = [100 * _share_lost(count) for count in result.values.values()]
    curve = {size: 100 * erlang_loss(size, traffic) for size in sorted(sizes)}
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(sizes, lost, "o", color="#3182bd", alpha=0.5, markersize=8, label="an exchange, simulated")
    axes.plot(list(curve), list(curve.values()), "D-", color="black", markersize=4, lw=1, label="Erlang's formula")
    axes.set(xlabel="trunks", ylabel="calls lost (%)", ylim=(0, None), title=f"Exchanges offered {traffic:g} erlangs")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
