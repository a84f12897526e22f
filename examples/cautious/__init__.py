"""A new kind of process, which speculates at most one event ahead, passing tokens round with no lookahead."""

from __future__ import annotations

import musik

UNTIL = 200.0


class CautiousProcess(musik.OptimisticProcess):
    """Runs one event before it is safe, and then waits to learn whether that stands."""

    class Host(musik.OptimisticHost):
        def may_speculate(self, time: float) -> bool:
            return self.ahead == 0 and super().may_speculate(time)


class Relay(CautiousProcess):
    def __init__(self, peers: int) -> None:
        self.peers, self.seen = peers, 0

    def init(self) -> None:
        for _ in range(3):
            self.send(self.id, self.rng.expovariate(1.0))

    def execute(self, event: musik.Event[None]) -> None:
        self.seen += 1
        self.send(self.rng.randrange(self.peers), self.rng.expovariate(1.0))

    def result(self) -> int:
        return self.seen


def build(relays: int = 8) -> musik.Model:
    """Relays with three tokens each."""
    model = musik.Model(seed=1)
    model.add_many(relays, lambda _: Relay(relays))
    return model
