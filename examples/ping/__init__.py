"""Two players hit a ball to and fro: the smallest model there is.

The ball takes ``delay`` to cross, so hit number k, counted from 0, is made by player k % 2 at time k * delay.
"""

from __future__ import annotations

from itertools import pairwise

import musik

UNTIL = 10.0


class Player(musik.SimProcess):
    """Returns every ball."""

    def __init__(self, partner: str, delay: float) -> None:
        self.partner = partner
        self.lookahead = delay  # a promise: nothing that it sends to others arrives sooner
        self.hits = 0

    def execute(self, event: musik.Event) -> None:
        self.hits += 1
        self.record("hit", number=event.data)
        self.send(self.partner, self.lookahead, event.data + 1)

    def result(self) -> int:
        return self.hits


def build(delay: float = 1.0) -> musik.Model:
    """Two players, and a ball for the first of them at time 0."""
    if not delay > 0:
        raise ValueError(f"delay must be above 0, or the rally never gets past time 0; got {delay}")
    model = musik.Model()
    model.add(Player("pong", delay), name="ping")
    model.add(Player("ping", delay), name="pong")
    model.schedule("ping", 0.0, 0)
    return model


def summary(result: musik.Result, **parameters: object) -> str:
    """The score."""
    return f"ping hit the ball {result.values[0]} times, and pong {result.values[1]} times"


def draw(result: musik.Result, path: str, **parameters: object) -> None:
    """The first hits, as a diagram of space and time."""
    from matplotlib.figure import Figure

    hits = result.records("hit")[:20]
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes = figure.subplots()
    points = [(hit["time"], hit["process"]) for hit in hits]
    for start, end in pairwise(points):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "gray", "shrinkA": 10, "shrinkB": 10})
    for hit, point in zip(hits, points, strict=True):
        axes.plot(*point, "o", color=f"C{hit['process']}", markersize=17)
        axes.annotate(str(hit["number"]), point, color="white", ha="center", va="center_baseline")
    axes.set_yticks([0, 1], ["ping", "pong"])
    axes.set(xlabel="simulated time", ylim=(1.3, -0.3), title="Each hit is an event, and sends the next")
    figure.savefig(path, dpi=110)
