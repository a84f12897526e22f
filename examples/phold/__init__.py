"""PHOLD, the standard benchmark: a fixed population of events hops among processes.

Each event sends one more, `lookahead` plus an exponential time later. The three variants give the same results.
"""

import importlib

import musik

from .nodes import Node

UNTIL = 1000.0


class Worker(Node):
    """With busy work for each event, or with the µsik paper's choice of destination."""

    def __init__(
        self, *standard: *tuple[int, int, float, float, float], locality: float | None, parts: int, work: int
    ) -> None:
        super().__init__(*standard)
        self.locality, self.parts, self.work = locality, parts, work

    def execute(self, event: musik.Event) -> None:
        sum(range(self.work))
        if self.locality is None:
            super().execute(event)
            return
        part = ((self.id + 1) * self.parts - 1) // self.processes
        first, end = part * self.processes // self.parts, (part + 1) * self.processes // self.parts
        others = self.processes - (end - first)
        if self.rng.random() < self.locality or not others:
            to = self.rng.randrange(first, end)
        else:
            to = (end + self.rng.randrange(others)) % self.processes
        self.send(to, self.least + self.rng.expovariate(self.rate))
        self.seen += 1


class Reversal(musik.ReversibleProcess):
    """Reverse computation: the kernel takes back the send and the draws, which leaves the count."""

    seen: int

    def undo(self, event: musik.Event) -> None:
        self.seen -= 1


class ReversibleNode(Node, Reversal):
    pass


class ReversibleWorker(Worker, Reversal):
    pass


def _compiled() -> type[Node]:
    """`Node`, as `musik compile` makes it. It is built along with musik."""
    if not musik.COMPILED:
        raise ValueError("the compiled variant needs the compiled form of musik; install it without MUSIK_PURE")
    node: type[Node] = importlib.import_module("musik.examples.phold.compiled").Node
    return node


def build(
    processes: int = 1000,
    population: int = 10,
    lookahead: float = 1.0,
    mean: float = 1.0,
    remote: float = 0.25,
    locality: float | None = None,
    parts: int = 2,
    work: int = 0,
    variant: str = "plain",
) -> musik.Model:
    """Standard PHOLD, unless told otherwise.

    Args:
        processes: How many processes.
        population: Events for each process at the start.
        lookahead: The least delay.
        mean: The mean of the rest of the delay.
        remote: The chance that a send goes to a uniformly chosen process, and not to the sender.
        locality: In place of `remote`, the chance that a send stays within the sender's part.
        parts: How many equal blocks of ids `locality` refers to. Make it the number of ranks.
        work: Additions of busy work for each event.
        variant: "plain", "reversible" or "compiled".
    """
    if processes < 1 or parts < 1 or mean <= 0 or population < 0 or work < 0 or not lookahead >= 0:
        raise ValueError("processes, parts and mean must be positive, and population, work and lookahead zero or more")
    if not 0 <= remote <= 1 or not 0 <= (locality or 0) <= 1:
        raise ValueError("remote and locality are chances, from 0 to 1")
    if variant not in ("plain", "reversible", "compiled"):
        raise ValueError(f"variant cannot be {variant!r}; choose from 'plain', 'reversible', 'compiled'")
    standard = processes, population, lookahead, mean, remote
    model = musik.Model(seed=1)
    if locality is None and not work:
        node = _compiled() if variant == "compiled" else Node if variant == "plain" else ReversibleNode
        model.add_many(processes, lambda _: node(*standard))
    elif variant == "compiled":
        raise ValueError("the compiled variant is standard PHOLD alone; leave out locality and work")
    else:
        worker = Worker if variant == "plain" else ReversibleWorker
        model.add_many(processes, lambda _: worker(*standard, locality=locality, parts=parts, work=work))
    return model
