"""Pucks colliding on a table that is cut into sectors: energy is conserved, and no two overlap.

A sector owns the pucks whose centres are in it, and knows those of the eight sectors around. It foresees when each of
its own will reach an edge or hit a puck with a higher number, and keeps one timer for the earliest. Whatever happens
is told to the sectors around at once, so there is no lookahead. Lengths are in sector widths.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import musik

UNTIL = 6.0
SECTORS, RADIUS = 8, 0.1
Plan = tuple[float, int, int]  # when, which puck, and the puck that it hits, or -1 - axis for an edge


class Puck(NamedTuple):
    """A straight path: where a puck was at `time`, and its velocity. Vectors are complex numbers, x + yj."""

    number: int
    sector: int
    time: float
    place: complex
    velocity: complex

    def at(self, time: float) -> Puck:
        """Return the same path, as seen at another time."""
        return Puck(self.number, self.sector, time, self.place + self.velocity * (time - self.time), self.velocity)


def meeting(a: Puck, b: Puck, radius: float) -> float:
    """Return when two pucks will touch, or infinity."""
    gap, closing = b.place + b.velocity * (a.time - b.time) - a.place, b.velocity - a.velocity
    approach = -(gap * closing.conjugate()).real
    if approach <= 0:
        return math.inf
    clearance = abs(gap) ** 2 - 4 * radius**2
    discriminant = approach**2 - abs(closing) ** 2 * clearance
    return a.time + clearance / (approach + math.sqrt(discriminant)) if discriminant > 0 else math.inf


class Sector(musik.OptimisticProcess):
    """One square of the table. An event is its timer, with no data, or news of pucks that have changed."""

    no_rollback = ("grid", "around")

    def __init__(self, grid: musik.Grid, across: int, radius: float) -> None:
        self.grid, self.across, self.radius = grid, across, radius
        self.around: dict[int, tuple[int, ...]] = {}  # for this sector and its neighbours: who knows their pucks
        self.pucks: musik.TrackedDict[int, Puck] = musik.TrackedDict()
        self.plans: musik.TrackedDict[tuple[int, int], Plan] = musik.TrackedDict()  # by the two things that meet
        self.earliest: Plan | None = None
        self.timer: musik.Handle | None = None
        self.collisions = 0

    def init(self) -> None:
        for sector in (self.id, *self.grid.neighbours(self.id)):
            self.around[sector] = (sector, *self.grid.neighbours(sector))
        corner, count, pucks = complex(*self.grid.coordinates(self.id)), self.across**2, []
        for k in range(count):
            place = corner + complex(k // self.across + 0.5, k % self.across + 0.5) / self.across
            angle = self.rng.uniform(0.0, math.tau)
            pucks.append(Puck(self.id * count + k, self.id, 0.0, place, complex(math.cos(angle), math.sin(angle))))
        self.announce(*pucks)

    def execute(self, event: musik.Event) -> None:
        if event.data is not None:
            self.learn(event.data)
        elif self.earliest is not None:
            self.carry_out(*self.earliest[1:])

    def carry_out(self, number: int, other: int) -> None:
        """Bounce a puck off another or off the cushion, or hand it over to the next sector."""
        a = self.pucks[number].at(self.now)
        if other >= 0:
            b = self.pucks[other].at(self.now)
            normal = (b.place - a.place) / abs(b.place - a.place)
            push = ((a.velocity - b.velocity) * normal.conjugate()).real * normal
            self.collisions += 1
            self.announce(a._replace(velocity=a.velocity - push), b._replace(velocity=b.velocity + push))
        elif (beyond := self.edge(a, -1 - other)[1]) is not None:
            self.announce(a._replace(sector=beyond))
        else:
            self.announce(a._replace(velocity=-a.velocity.conjugate() if other == -1 else a.velocity.conjugate()))

    def edge(self, puck: Puck, axis: int) -> tuple[float, int | None]:
        """Return when a puck will leave along an axis, and for which sector; None if it will hit the cushion."""
        place, speed = (puck.place.imag, puck.velocity.imag) if axis else (puck.place.real, puck.velocity.real)
        way = 1 if speed > 0 else -1
        beyond = self.grid.neighbour(self.id, (0, way) if axis else (way, 0))
        limit = self.grid.coordinates(self.id)[axis] + (way > 0) - (way * self.radius if beyond is None else 0)
        return (puck.time + (limit - place) / speed if speed else math.inf), beyond

    def announce(self, *pucks: Puck) -> None:
        """Tell every sector that knew of these pucks, or now should."""
        audience = set(self.around[self.id]).union(*(self.around[puck.sector] for puck in pucks))
        for sector in sorted(audience - {self.id}):
            self.send(sector, 0.0, pucks)
        self.learn(pucks)

    def learn(self, news: tuple[Puck, ...]) -> None:
        """Take in new paths, replace the plans that involved those pucks, and set the timer."""
        plans, me = self.plans, self.id
        for puck in news:
            number = puck.number
            for pair in [pair for pair in plans if number in pair]:
                del plans[pair]
            self.pucks.pop(number, None)
            if puck.sector not in self.around:
                continue
            for other in self.pucks.values():
                first, second = (puck, other) if number < other.number else (other, puck)
                if first.sector == me and (time := meeting(puck, other, self.radius)) < math.inf:
                    plans[first.number, second.number] = (time, first.number, second.number)
            if puck.sector == me:
                plans[number, -1] = min((self.edge(puck, axis)[0], number, -1 - axis) for axis in (0, 1))
            self.pucks[number] = puck
        before, self.earliest = self.earliest, min(plans.values(), default=None)
        if self.earliest != before:
            if self.timer is not None:
                self.retract(self.timer)
            self.timer = self.send(me, max(0.0, self.earliest[0] - self.now)) if self.earliest else None

    def result(self) -> tuple[int, list[Puck]]:
        return self.collisions, [puck.at(self.now) for puck in self.pucks.values() if puck.sector == self.id]


def build(sectors: int = SECTORS, across: int = 2, radius: float = RADIUS, seed: int = 1) -> musik.Model:
    """Make a table of `sectors` by `sectors`, each with `across` by `across` pucks at speed 1 in random directions."""
    if across < 1 or not 0 < radius < 0.5 / across:
        raise ValueError(f"{across} pucks of radius {radius} do not fit across a sector; keep 0 < 2 radius across < 1")
    grid = musik.Grid(sectors, sectors, diagonal=True)
    model = musik.Model(seed=seed)
    model.add_many(len(grid), lambda _: Sector(grid, across, radius))
    model.placement = grid.placement
    return model


def pucks(result: musik.Result) -> list[Puck]:
    """Return every puck as it is at the end, by number."""
    return sorted(puck for _, owned in result.values.values() for puck in owned)


def summary(result: musik.Result, **_: object) -> str:
    """Count the collisions, and compare the energy with that at the start."""
    final, collisions = pucks(result), sum(count for count, _ in result.values.values())
    energy = math.fsum(abs(puck.velocity) ** 2 / 2 for puck in final)
    return f"{len(final)} pucks, {collisions} collisions\nEnergy: {energy:.9f} (at the start: {len(final) / 2:.9f})"


def draw(result: musik.Result, path: str | Path, sectors: int = SECTORS, radius: float = RADIUS, **_: object) -> None:
    """Show the table, and how the speeds, all 1 at first, have spread into Maxwell's distribution."""
    from matplotlib.collections import PatchCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    final, lines = pucks(result), range(sectors + 1)
    speeds, axis = [abs(puck.velocity) for puck in final], [k / 20 for k in range(61)]
    figure = Figure(figsize=(9, 4), layout="constrained")
    table, spread = figure.subplots(1, 2)
    discs = PatchCollection([Circle((p.place.real, p.place.imag), radius) for p in final], array=speeds, zorder=2)
    figure.colorbar(table.add_collection(discs), label="speed")
    table.set(title="Pucks and sectors", aspect=1, xticks=lines, yticks=lines, xlim=(0, sectors), ylim=(0, sectors))
    table.tick_params(length=0, labelbottom=False, labelleft=False)
    table.grid()
    spread.hist(speeds, bins=axis[::4], density=True, label="simulated")
    spread.plot(axis, [2 * v * math.exp(-v * v) for v in axis], "--", color="black", label="Maxwell")
    spread.set(title="Distribution of speeds", xlabel="speed")
    spread.legend()
    figure.savefig(path)
