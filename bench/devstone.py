"""DEVStone on one rank, against xdevs: python -m bench.devstone

Both run the model that the xdevs package builds; `mirror` copies its structure. The atomic models do no work but
count, and the counts must agree. xdevs is timed with and without its flattening, and the faster is compared.
"""

import argparse
import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import xdevs.models
from xdevs.examples.devstone.devstone import DEVStone, Seeder
from xdevs.sim import Coordinator

import musik
from bench.pairing import interleave, ratio, spread, table
from musik import devs


class Stone(devs.Atomic):
    """Answers any input with one output, at once."""

    inputs, outputs = ("i_in",), ("o_out",)

    def __init__(self, active: bool) -> None:
        self.advance = 0.0 if active else math.inf
        self.internals = self.externals = self.events = 0

    def time_advance(self) -> float:
        return self.advance

    def output(self) -> dict[str, list[int]]:
        return {"o_out": [0]}

    def internal(self) -> None:
        self.internals += 1
        self.advance = math.inf

    def external(self, elapsed: float, bag: Mapping[str, Sequence[object]]) -> None:
        self.externals += 1
        self.events += len(bag["i_in"])
        self.advance = 0.0

    def result(self) -> tuple[int, int, int]:
        return self.internals, self.externals, self.events


def stone_for(atomic: xdevs.models.Atomic) -> Stone:
    return Stone(active=isinstance(atomic, Seeder))


def mirror(model: xdevs.models.Coupled, make_atomic: Callable[[xdevs.models.Atomic], devs.Atomic]) -> devs.Coupled:
    """A coupled model with the components and couplings of one from xdevs."""
    copy = devs.Coupled(inputs=[port.name for port in model.in_ports], outputs=[port.name for port in model.out_ports])
    for part in model.components:
        copy.add(part.name, mirror(part, make_atomic) if isinstance(part, xdevs.models.Coupled) else make_atomic(part))
    for couplings in (model.eic, model.ic, model.eoc):
        for source, targets in couplings.items():
            for target in targets:
                start, end = (
                    (None if port.parent is model else port.parent.name, port.name) for port in (source, target)
                )
                copy.connect(start, end)
    return copy


class Sample(NamedTuple):
    run: float
    whole: float  # with the simulator's set-up, but not the making of the coupled model
    transitions: int


def with_xdevs(make: Callable[[], DEVStone], flatten: bool) -> Sample:
    model = make()
    atomics, waiting = [], [model.devstone]
    while waiting:
        part = waiting.pop()
        if isinstance(part, xdevs.models.Coupled):
            waiting += part.components
        else:
            atomics.append(part)
    start = time.perf_counter()
    coordinator = Coordinator(model, flatten=flatten)
    coordinator.initialize()
    ready = time.perf_counter()
    coordinator.simulate_time()
    end = time.perf_counter()
    return Sample(end - ready, end - start, sum(atomic.n_internals + atomic.n_externals for atomic in atomics))


def with_musik(top: devs.Coupled) -> Sample:
    start = time.perf_counter()
    result = musik.run(devs.build(top))
    whole = time.perf_counter() - start
    counts = [counts for name, counts in devs.results(result).items() if name != "seeder"]
    return Sample(result.stats.run_seconds, whole, sum(internals + externals for internals, externals, _ in counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", default=["HI", "HO"], choices=["LI", "HI", "HO", "HOmod"])
    parser.add_argument("--width", type=int, default=50)
    parser.add_argument("--depth", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=20.0, help="the most time for one model; it cuts the rounds")
    args = parser.parse_args()
    rows = []
    for kind in args.kinds:
        make = functools.partial(DEVStone, "top", kind, args.width, args.depth, 0, 0, test=True)
        contenders = {
            "nested": functools.partial(with_xdevs, make, False),
            "flat": functools.partial(with_xdevs, make, True),
            "musik": functools.partial(with_musik, mirror(make(), stone_for)),
        }
        samples = interleave(contenders, args.rounds, args.seconds)
        counts = {sample.transitions for taken in samples.values() for sample in taken}
        if len(counts) != 1:
            raise SystemExit(f"{kind}: the simulators made different numbers of transitions: {counts}")
        row: list[object] = [kind, counts.pop()]
        for measure in ("run", "whole"):
            nested, flat, ours = ([getattr(sample, measure) for sample in taken] for taken in samples.values())
            theirs = min(nested, flat, key=lambda seconds: spread(seconds).median)
            row += [spread(theirs).median, spread(ours).median, ratio(theirs, ours)]
        rows.append(row)
    print(f"DEVStone of width {args.width} and depth {args.depth}, in seconds\n")
    header = [
        "Model",
        "Transitions",
        "xdevs",
        "musik",
        "Speed-up",
        "xdevs with set-up",
        "musik with set-up",
        "Speed-up",
    ]
    print(table(header, rows))


if __name__ == "__main__":
    main()
