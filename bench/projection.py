"""A projection, not a measurement, of conservative PHOLD on 16 to 4,096 ranks with 1,000 processes on each.

In one window of lookahead a rank pays for its events, for those that it sends away, for the messages that carry
them and for the rounds of LBTS, and then waits for the busiest rank. The four unit costs are measured on one and two
real ranks. Remote events and rounds are counted on simulated ranks, and held at those counts beyond them. Simulated
ranks work in tiny batches on purpose, so they bundle next to nothing: messages are reckoned from the batches of real
ranks, each of which ends with one message to every rank that it has events for.

The network is assumed: each message, and each level of a reduction's tree, costs NETWORK more than MPI on one host.
Contention, noise from the operating system and the limits of caches are left out, so a real machine will do worse.
"""

import math
from typing import NamedTuple

from bench.pairing import spread, table
from bench.runner import Runner, Samples, costs
from bench.trial import MEAN, Sample, Trial

RANKS = (16, 64, 256, 1024, 4096)
SIMULATED = (16, 64)
PROCESSES = 1000  # on each rank
EVENTS = PROCESSES * 10 / (1 + MEAN)  # on each rank in each window
WINDOWS = 3
NETWORK = 2.0  # microseconds
WORKLOADS = {"standard PHOLD": None, "locality 99%": 0.99}

UNITS = {
    "local": Trial("musik", 50),
    "bundled": Trial("musik", 50, ranks=2, processes=2 * PROCESSES, shared_memory=False),
    "unbundled": Trial("musik", 15, ranks=2, processes=2 * PROCESSES, bundle=1, shared_memory=False),
    "rounds": Trial("musik", 0.5, ranks=2, lookahead=0.0, locality=1.0, shared_memory=False),
    "local, locality": Trial("musik", 50, locality=0.99),
}


class Costs(NamedTuple):
    """Microseconds of one rank's time, beyond that of the events themselves. Sending includes receiving."""

    remote: float
    message: float
    round: float


class Counts(NamedTuple):
    """What one rank does in one window."""

    remote: float
    messages: float
    rounds: float


def measure(runner: Runner) -> Samples:
    """Time the units on real ranks, and count them on simulated ones."""
    counted = {
        f"{workload}, {ranks}": Trial(
            "musik", 1 + WINDOWS, ranks, processes=ranks * PROCESSES, locality=locality, transport="simulated"
        )
        for workload, locality in WORKLOADS.items()
        for ranks in SIMULATED
    }
    return runner.compare(UNITS, seconds=18) | {name: [runner.run(trial)] for name, trial in counted.items()}


def unit_costs(samples: Samples) -> Costs:
    """Solve for the costs, from runs that differ in how many of each unit they need.

    Each is the fastest of its kind, since a difference of two medians is mostly the noise of a shared machine.
    """
    event = _event_cost(samples, "standard PHOLD")

    def overhead(name: str) -> float:
        return 2 * min(costs(samples[name])) - event

    # Noise can make a small difference negative; no unit is taken to cost less than nothing.
    more_messages = _per_event(samples["unbundled"], "bundles") - _per_event(samples["bundled"], "bundles")
    message = max(0.0, overhead("unbundled") - overhead("bundled")) / more_messages
    left = max(0.0, overhead("bundled") - message * _per_event(samples["bundled"], "bundles"))
    one_round = min(1e6 * sample["seconds"] / sample["lbts_rounds"] for sample in samples["rounds"])
    return Costs(left / _per_event(samples["bundled"], "remote_sent"), message, one_round)


def counts(samples: Samples, workload: str, ranks: int) -> Counts:
    """Take the counts of as many simulated ranks, or of the most that were simulated."""
    simulated = samples[f"{workload}, {min(ranks, SIMULATED[-1])}"][0]  # each such run counts the same
    remote = EVENTS * simulated["remote_sent"] / simulated["events"]
    batches = EVENTS * _per_event(samples["bundled"], "bundles")  # with two ranks, a batch is one message
    reached = (ranks - 1) * -math.expm1(-remote / batches / (ranks - 1))
    return Counts(remote, batches * reached, simulated["lbts_rounds"] / WINDOWS)


def window(samples: Samples, workload: str, ranks: int) -> dict[str, float]:
    """Split the microseconds of one window by cause."""
    unit, count, event = unit_costs(samples), counts(samples, workload, ranks), _event_cost(samples, workload)
    return {
        "events": EVENTS * event,
        # The greatest of n Poisson counts lies about sqrt(2 ln n) deviations above their mean.
        "waiting for the busiest rank": math.sqrt(2 * math.log(ranks) * EVENTS) * event,
        "packing remote events": count.remote * unit.remote,
        "messages": count.messages * (unit.message + NETWORK),
        "LBTS": count.rounds * math.log2(ranks) * (unit.round + NETWORK),
    }


def speedup(samples: Samples, workload: str, ranks: int) -> float:
    """Project the rate of so many ranks over that of one."""
    parts = window(samples, workload, ranks)
    return ranks * parts["events"] / sum(parts.values())


def report(samples: Samples) -> str:
    """Tabulate the projection, with the costs and counts that it rests on."""
    unit = unit_costs(samples)
    rows = []
    for workload in WORKLOADS:
        for ranks in RANKS:
            gain, source = speedup(samples, workload, ranks), "simulated" if ranks in SIMULATED else "extrapolated"
            rate = gain / _event_cost(samples, workload)
            rows.append([workload, ranks, source, *counts(samples, workload, ranks), rate, f"{gain / ranks:.0%}"])
    header = [
        "Model",
        "Ranks",
        "Counts",
        "Remote events",
        "Messages",
        "Rounds",
        "Million events a second",
        "Efficiency",
    ]
    return (
        f"PROJECTED, not measured. Counts are for one rank in one window of {EVENTS:,.0f} events.\n"
        f"Measured µs: event {_event_cost(samples, 'standard PHOLD'):.2f}, remote event {unit.remote:.2f} more, "
        f"message {unit.message:.2f}, round {unit.round:.1f}. Assumed: {NETWORK:g} for each hop of the network.\n\n"
        + table(header, rows)
    )


def _event_cost(samples: Samples, workload: str) -> float:
    return min(costs(samples["local" if WORKLOADS[workload] is None else "local, locality"]))


def _per_event(rounds: list[Sample], count: str) -> float:
    return spread(sample[count] / sample["events"] for sample in rounds).median
