"""An Ising magnet in continuous time, one block of spins to a process, against Onsager's magnetization.

Every spin has a Poisson clock of rate 1. When it rings, the spin flips with a chance set by its four neighbours
(Glauber dynamics). A flip on the rim of a block is felt next door at once, so there is no lookahead; but such flips are
rare, so speculation pays. Most updates need no event: one inside the block, or one on the rim that would fail whatever
happens next door, is done ahead of time. The spins are a tracked list, so an event saves just the few that it flips.
"""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from pathlib import Path

import musik

UNTIL = 80.0
TEMPERATURE = 2.1
CRITICAL = 2 / math.log(1 + math.sqrt(2))
UPDATE, GHOST, SAMPLE = range(3)


def support(spins: musik.TrackedList[int], site: int, width: int) -> int:
    """Return how many more of a spin's neighbours agree with it than disagree."""
    return spins[site] * (spins[site - 1] + spins[site + 1] + spins[site - width] + spins[site + width])


class Block(musik.OptimisticProcess):
    """A square of spins, row by row, inside a frame of ghosts that mirror the rims of the blocks around it."""

    state_saving = "incremental"
    no_rollback = ("grid", "chances", "mirrors")

    def __init__(self, grid: musik.Grid, side: int, temperature: float) -> None:
        self.grid, self.side = grid, side
        self.spins = musik.TrackedList([1] * (side + 2) ** 2)
        self.total, self.next_sample = side * side, 0.0
        self.chances = {n: (1 - math.tanh(n / temperature)) / 2 for n in range(-12, 5, 2)}  # of a flip, by support
        self.mirrors: dict[int, list[tuple[int, int]]] = {}  # site on the rim: the blocks and ghosts showing it

    def init(self) -> None:
        side, width = self.side, self.side + 2
        y, x = self.grid.coordinates(self.id)
        for k in range(1, side + 1):
            for row, column, down, right in (1, k, -1, 0), (side, k, 1, 0), (k, 1, 0, -1), (k, side, 0, 1):
                site = row * width + column
                ghost = site - side * (down * width + right)
                self.mirrors.setdefault(site, []).append((self.grid.id((y + down, x + right)), ghost))
        self.send(self.id, 0.0, (SAMPLE, 0, 0))

    def execute(self, event: musik.Event) -> None:
        kind, site, value = event.data
        if kind == GHOST:
            self.spins[site] = value
            return
        if kind == SAMPLE:
            self.record("sample", magnetization=self.total / self.side**2)
            self.next_sample += 1.0
        elif value < self.chances[support(self.spins, site, self.side + 2)]:
            self.flip(site)
            for block, ghost in self.mirrors[site]:
                self.send(block, 0.0, (GHOST, ghost, self.spins[site]))
        self.run_ahead()

    def run_ahead(self) -> None:
        """Update spins as their clocks ring, up to the next sample or the first spin on the rim that might flip."""
        rng, spins, side, mirrors, chances = self.rng, self.spins, self.side, self.mirrors, self.chances
        wait, left = 0.0, self.next_sample - self.now
        while (wait := wait + rng.expovariate(side * side)) < left:
            row, column = divmod(rng.randrange(side * side), side)
            site, luck = (row + 1) * (side + 2) + column + 1, rng.random()
            ghosts = len(mirrors.get(site, ()))  # each of them may yet turn against this spin
            if luck < chances[support(spins, site, side + 2) - 2 * ghosts]:
                if ghosts:
                    self.send(self.id, wait, (UPDATE, site, luck))
                    return
                self.flip(site)
        self.send(self.id, left, (SAMPLE, 0, 0))

    def flip(self, site: int) -> None:
        """Turn a spin over."""
        self.spins[site] = spin = -self.spins[site]
        self.total += 2 * spin

    def result(self) -> list[list[int]]:
        width = self.side + 2
        return [self.spins[row * width + 1 : (row + 1) * width - 1] for row in range(1, width - 1)]


def build(size: int = 128, block: int = 32, temperature: float = TEMPERATURE, seed: int = 1) -> musik.Model:
    """Make a torus of `size` by `size` spins, all up, in squares of `block` by `block`."""
    if not 1 <= block <= size or size % block:
        raise ValueError(f"size {size} must be a positive multiple of block {block}")
    if not temperature > 0:
        raise ValueError(f"temperature must be above 0, not {temperature}")
    grid = musik.Grid(size // block, size // block, torus=True)
    model = musik.Model(seed=seed)
    model.add_many(len(grid), lambda _: Block(grid, block, temperature))
    model.placement = grid.placement
    model.declare_links(grid.neighbours)
    return model


def onsager(temperature: float) -> float:
    """Return the magnetization of an infinite lattice in equilibrium."""
    if temperature >= CRITICAL:
        return 0.0
    return math.pow(1 - math.sinh(min(2 / temperature, 50)) ** -4, 1 / 8)


def magnetization(result: musik.Result) -> list[float]:
    """Return the mean spin at times 0, 1, 2 and so on."""
    blocks = defaultdict(list)
    for row in result.records("sample"):
        blocks[row["time"]].append(row["magnetization"])
    return [statistics.fmean(values) for values in blocks.values()]


def lattice(result: musik.Result) -> list[list[int]]:
    """Return the final spins, row by row, with the blocks joined."""
    blocks, across = list(result.values.values()), math.isqrt(len(result.values))
    bands = (zip(*blocks[first : first + across], strict=True) for first in range(0, len(blocks), across))
    return [[spin for piece in pieces for spin in piece] for band in bands for pieces in band]


def summary(result: musik.Result, temperature: float = TEMPERATURE, **_: object) -> str:
    """Compare the second half of the run with the exact answer."""
    history = magnetization(result) or [1.0]
    mean = statistics.fmean(history[len(history) // 2 :])
    return f"Magnetization at temperature {temperature:g}: {mean:.4f} (Onsager: {onsager(temperature):.4f})"


def draw(result: musik.Result, path: str | Path, temperature: float = TEMPERATURE, **_: object) -> None:
    """Show the final spins, and the magnetization as it settles."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    spins, history = figure.subplots(1, 2)
    spins.imshow(lattice(result), cmap="Blues_r", vmin=-1, vmax=1, interpolation="nearest")
    spins.set(title=f"Spins at temperature {temperature:g} (dark is down)", xticks=[], yticks=[])
    history.plot(magnetization(result), label="simulated")
    history.axhline(onsager(temperature), color="black", linestyle="--", label="Onsager")
    history.set(title="Magnetization", xlabel="time (updates per spin)")
    history.legend()
    figure.savefig(path)
