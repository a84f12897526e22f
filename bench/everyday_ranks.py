"""What models in everyday Python gain from a second rank, measured as `bench.examples` does it.

They are two examples with dataclass events, as they come and larger, and a PHOLD whose processes each hold a large
plain list or dict. An event changes one item of it, and nothing tells musik so.
"""

from functools import partial

import musik
from bench.examples import Case, main
from bench.trial import MEAN, REMOTE
from musik.examples import exchange, phold, workshop

PROCESSES, POPULATION, ITEMS = 100, 10, 10_000


class Hoarder(phold.Node):  # type: ignore[misc]
    def __init__(self, container: str, lookahead: float) -> None:
        super().__init__(PROCESSES, POPULATION, lookahead, MEAN, REMOTE)
        self.items = [0] * ITEMS if container == "list" else dict.fromkeys(range(ITEMS), 0)

    def execute(self, event: musik.Event) -> None:
        self.items[self.rng.randrange(ITEMS)] += 1
        super().execute(event)

    def result(self) -> int:
        return hash(tuple(self.items.values() if isinstance(self.items, dict) else self.items))


def hoarders(container: str, lookahead: float) -> musik.Model:
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: Hoarder(container, lookahead))
    return model


CASES = {
    "exchange": Case("32 exchanges", exchange.build, 25.0),
    "exchange, large": Case("1,024 exchanges", partial(exchange.build, exchanges=1024), 5.0),
    "workshop": Case("8 bays, 64 pallets", workshop.build, 250.0),
    "workshop, large": Case("256 bays, 2,048 pallets", partial(workshop.build, bays=256, pallets=2048), 40.0),
    **{
        f"{container}, lookahead {lookahead:g}": Case(
            f"PHOLD, {PROCESSES} processes of {ITEMS:,} items", partial(hoarders, container, lookahead), span
        )
        for container in ("list", "dict")
        for lookahead, span in ((1.0, 50.0), (0.0, 10.0))
    },
}

if __name__ == "__main__":
    main(CASES, __doc__)
