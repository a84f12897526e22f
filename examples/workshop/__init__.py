"""A workshop with a fixed number of pallets, against mean value analysis.

The job on a pallet is turned, milled, ground and inspected, each time at any machine of that stage. One that fails
inspection is ground again, and one that passes makes room for a new job. A machine serves its queue in order, in
exponential times. Each bay has a machine of every stage. The time on the conveyor between machines is the lookahead.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

import musik

UNTIL = 5000.0


class Stage(IntEnum):
    TURNING = 0
    MILLING = 1
    GRINDING = 2
    INSPECTION = 3


class Signal(Enum):
    """What a machine tells itself."""

    DONE = auto()


STAGES = tuple(Stage)
MINUTES = {Stage.TURNING: 1.0, Stage.MILLING: 1.4, Stage.GRINDING: 0.9, Stage.INSPECTION: 0.5}  # mean, for one job


@dataclass
class Job:
    pallet: int
    started: float
    queued: float = 0.0  # when it came to its present machine
    failures: int = 0


class Machine(musik.SimProcess):
    """Works on the job at the head of its queue, and puts it on the conveyor."""

    def __init__(self, stage: Stage, bays: int, pallets: range, rework: float, conveyor: float) -> None:
        self.stage, self.bays, self.rework, self.lookahead = stage, bays, rework, conveyor
        self.rate = 1 / MINUTES[stage]
        self.queue = deque(Job(pallet, started=0.0) for pallet in pallets)
        self.stay = musik.Tally("stay")  # in the queue and on the machine
        if stage is Stage.INSPECTION:
            self.lead_time, self.reworked = musik.Tally("lead time"), musik.Tally("reworked")

    def init(self) -> None:
        if self.queue:
            self.start()

    def execute(self, event: musik.Event) -> None:
        match event.data:
            case Job() as arrival:
                arrival.queued = self.now
                self.queue.append(arrival)
                if len(self.queue) == 1:
                    self.start()
            case Signal.DONE:
                job = self.queue.popleft()
                self.stay.add(self.now - job.queued)
                self.pass_on(job)
                if self.queue:
                    self.start()

    def start(self) -> None:
        self.send(self.id, self.rng.expovariate(self.rate), Signal.DONE)

    def pass_on(self, job: Job) -> None:
        match self.stage:
            case Stage.INSPECTION if self.rng.random() < self.rework:
                job.failures += 1
                self.convey(job, Stage.GRINDING)
            case Stage.INSPECTION:
                self.lead_time.add(self.now - job.started)
                self.reworked.add(job.failures > 0)
                self.convey(Job(job.pallet, started=self.now), Stage.TURNING)
            case stage:
                self.convey(job, STAGES[stage + 1])

    def convey(self, job: Job, stage: Stage) -> None:
        self.send(self.rng.randrange(self.bays) * len(STAGES) + stage, self.lookahead, job)


def build(bays: int = 8, pallets: int = 64, rework: float = 0.2, conveyor: float = 0.5, seed: int = 1) -> musik.Model:
    """A workshop whose pallets all start at the turning machines.

    Args:
        bays: How many machines there are of each stage.
        pallets: How many jobs are in the workshop at any time.
        rework: The chance that a job fails an inspection.
        conveyor: The time from one machine to the next.
        seed: The seed of the random numbers.
    """
    if bays < 1:
        raise ValueError(f"bays must be 1 or more, not {bays}")
    if pallets < 1:
        raise ValueError(f"pallets must be 1 or more, not {pallets}")
    if not 0 <= rework < 1:
        raise ValueError(f"rework must be a chance from 0 to below 1, not {rework}")
    if not 0 <= conveyor < math.inf:
        raise ValueError(f"conveyor must be 0 or more, and finite, not {conveyor}")

    def machine(i: int) -> Machine:
        bay, stage = i // len(STAGES), STAGES[i % len(STAGES)]
        return Machine(stage, bays, range(bay, pallets if stage is Stage.TURNING else 0, bays), rework, conveyor)

    model = musik.Model(seed=seed)
    model.add_many(bays * len(STAGES), machine)
    return model


class Forecast(NamedTuple):
    """Means in the long run."""

    lead_time: float  # of a job, from its start until it passes inspection
    stays: dict[Stage, float]  # of one visit to a machine, in the queue and on it


def forecast(bays: int = 8, pallets: int = 64, rework: float = 0.2, conveyor: float = 0.5, seed: int = 1) -> Forecast:
    """Mean value analysis: a job that arrives finds, on average, the queue of a workshop with one pallet fewer."""
    visits = {stage: 1 / (1 - rework) if stage >= Stage.GRINDING else 1.0 for stage in Stage}
    queues = dict.fromkeys(Stage, 0.0)
    for population in range(1, pallets + 1):
        stays = {stage: MINUTES[stage] * (1 + queues[stage]) for stage in Stage}
        lead_time = sum(visits[stage] * (conveyor + stays[stage]) for stage in Stage)
        queues = {stage: population / lead_time * visits[stage] / bays * stays[stage] for stage in Stage}
    return Forecast(lead_time, stays)


def summary(result: musik.Result, **parameters: Any) -> str:
    """The mean time that a job takes, simulated and by the analysis."""
    lead_time, expected = result.monitors["lead time"], forecast(**parameters).lead_time
    return (
        f"{lead_time.count:,} jobs finished, {result.monitors['reworked'].total:,.0f} after rework\n"
        f"mean time for a job: {lead_time.mean:.2f} simulated, {expected:.2f} by mean value analysis"
    )


def draw(result: musik.Result, path: str, **parameters: Any) -> None:
    """The mean length of a visit to each machine, simulated and by the analysis."""
    from matplotlib.figure import Figure

    means = {machine: result.monitors["stay"][machine].mean for machine in result.monitors["stay"].processes}
    bays, stays = len(means) // len(STAGES), forecast(**parameters).stays
    places = [i % len(STAGES) + 0.8 * ((i // len(STAGES) + 0.5) / bays - 0.5) for i in means]
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.bar(places, list(means.values()), width=0.7 / bays, color="#9ecae1", label="a machine, simulated")
    starts, ends = [stage - 0.42 for stage in Stage], [stage + 0.42 for stage in Stage]
    axes.hlines(list(stays.values()), starts, ends, color="black", label="mean value analysis")
    axes.set_xticks(STAGES, [stage.name.lower() for stage in Stage])
    axes.set(ylabel="mean time in queue and service", title="A closed queueing network")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
