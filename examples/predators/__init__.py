"""Predators and prey: every predator is a process that is spawned, puts off its own death, and terminates.

Prey are counted by meadow, and breed logistically. A predator raids a random meadow at random times, and makes a kill
with a chance equal to how full the meadow is. Each meal retracts its death by hunger, and may give it a cub.
The populations circle in on the point where a predator leaves one cub on average.
"""

from __future__ import annotations

import math
import statistics
from pathlib import Path

import musik

UNTIL = 60.0
MEADOWS, CAPACITY = 16, 400
GROWTH = 1.0  # births for each prey in unit time, in an empty meadow
RAIDS = 4.0  # by each predator in unit time
ENDURANCE = 1.0  # how long a predator lasts without a meal
FERTILITY = 0.4  # the chance that a meal gives a cub
TRAVEL = 0.05  # the time to or from a meadow, which is the lookahead
CENSUS = 0.25  # the time between counts


class Predator(musik.SimProcess):
    """Hunts, breeds and starves. Its home meadow keeps the register of births and deaths."""

    lookahead = TRAVEL

    def __init__(self, home: int, meadows: int) -> None:
        self.home, self.meadows = home, meadows

    def init(self) -> None:
        self.send(self.home, TRAVEL, "born")
        self.send(self.id, self.rng.expovariate(RAIDS), "hunt")
        # No meal can come before one round trip is over, so hunger starts then.
        self.death = self.send(self.id, 2 * TRAVEL + ENDURANCE, "starve")

    def execute(self, event: musik.Event) -> None:
        if event.data == "hunt":
            self.send(self.rng.randrange(self.meadows), TRAVEL, "raid")
            self.send(self.id, self.rng.expovariate(RAIDS), "hunt")
        elif event.data == "meal":
            self.retract(self.death)
            self.death = self.send(self.id, ENDURANCE, "starve")
            if self.rng.random() < FERTILITY:
                self.spawn(Predator(event.source, self.meadows))
        else:
            self.send(self.home, TRAVEL, "died")
            self.terminate()


class Meadow(musik.SimProcess):
    """Holds up to `capacity` prey. Whenever their number changes, it draws the time of the next birth again."""

    lookahead = TRAVEL

    def __init__(self, meadows: int, capacity: int, prey: int, founders: int) -> None:
        self.meadows, self.capacity, self.prey, self.founders = meadows, capacity, prey, founders
        self.predators = 0
        self.birth: musik.Handle | None = None

    def init(self) -> None:
        for _ in range(self.founders):
            self.spawn(Predator(self.id, self.meadows), self.rng.uniform(0.0, ENDURANCE))
        self.change_prey(0)
        self.send(self.id, 0.0, "census")

    def execute(self, event: musik.Event) -> None:
        if event.data == "raid":
            if self.rng.random() < self.prey / self.capacity:
                self.change_prey(-1)
                self.send(event.source, TRAVEL, "meal")
        elif event.data == "breed":
            self.change_prey(+1)
        elif event.data == "census":
            self.record("census", prey=self.prey, predators=self.predators)
            self.send(self.id, CENSUS, "census")
        else:
            self.predators += 1 if event.data == "born" else -1

    def change_prey(self, change: int) -> None:
        """Add to the prey, and replace the birth that was planned at the old rate."""
        self.prey += change
        if self.birth is not None:
            self.retract(self.birth)
        rate = GROWTH * self.prey * (1 - self.prey / self.capacity)
        self.birth = self.send(self.id, self.rng.expovariate(rate), "breed") if rate else None


def build(
    meadows: int = MEADOWS, capacity: int = CAPACITY, stocked: float = 0.5, founders: int = 30, seed: int = 1
) -> musik.Model:
    """Make meadows that start with the fraction `stocked` of their `capacity` in prey, and `founders` predators."""
    if min(meadows, capacity) < 1 or founders < 0 or not 0 <= stocked <= 1:
        raise ValueError("meadows and capacity must be 1 or more, founders 0 or more, and stocked from 0 to 1")
    model = musik.Model(seed=seed)
    model.add_many(meadows, lambda _: Meadow(meadows, capacity, round(stocked * capacity), founders))
    return model


def balance(meadows: int = MEADOWS, capacity: int = CAPACITY) -> tuple[float, float]:
    """Return the numbers of prey and predators that stay constant, in the limit of large meadows.

    With meadows a fraction x full, a predator eats exp(RAIDS x ENDURANCE) - 1 meals in its life, which must give one
    cub. And kills, RAIDS x for each predator, must match births, GROWTH x (1 - x) for each place in a meadow.
    """
    full = math.log(1 + 1 / FERTILITY) / (RAIDS * ENDURANCE)
    return meadows * capacity * full, meadows * capacity * GROWTH * (1 - full) / RAIDS


def populations(result: musik.Result) -> tuple[list[float], list[int], list[int]]:
    """Return the time of each census, and the prey and predators that it found."""
    totals: dict[float, tuple[int, int]] = {}
    for row in result.records("census"):
        prey, predators = totals.get(row["time"], (0, 0))
        totals[row["time"]] = prey + row["prey"], predators + row["predators"]
    return list(totals), [total[0] for total in totals.values()], [total[1] for total in totals.values()]


def summary(result: musik.Result, meadows: int = MEADOWS, capacity: int = CAPACITY, **_: object) -> str:
    """Compare the second half of the run with the point of balance."""
    return "\n".join(
        f"{name}: {statistics.fmean(counts[len(counts) // 2 :] or [math.nan]):.0f} on average (in balance: {level:.0f})"
        for name, counts, level in zip(
            ("Prey", "Predators"), populations(result)[1:], balance(meadows, capacity), strict=True
        )
    )


def draw(result: musik.Result, path: str | Path, meadows: int = MEADOWS, capacity: int = CAPACITY, **_: object) -> None:
    """Show both populations over time, and one against the other."""
    from matplotlib.figure import Figure

    times, prey, predators = populations(result)
    levels = balance(meadows, capacity)
    figure = Figure(figsize=(9, 4), layout="constrained")
    history, orbit = figure.subplots(1, 2, width_ratios=(3, 2))
    for name, counts, level in zip(("prey", "predators"), (prey, predators), levels, strict=True):
        (line,) = history.plot(times, counts, label=name)
        history.axhline(level, color=line.get_color(), linestyle="--", linewidth=1)
    history.set(title="Populations (dashed: in balance)", xlabel="time", ylim=(0, None))
    history.legend()
    orbit.plot(prey, predators, color="grey", linewidth=1)
    orbit.plot(*levels, "o", color="black")
    orbit.set(title="Around the point of balance", xlabel="prey", ylabel="predators")
    figure.savefig(path)
