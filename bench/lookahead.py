"""PHOLD as its lookahead shrinks to zero, on musik in each mode and on the peers that run in parallel.

Each figure is of a contender's fastest run, since other work only ever slows a run down, and is a multiple of SimPy's.
"""

import dataclasses

from bench.pairing import figure, table
from bench.runner import Runner, Samples, rates
from bench.study import point_name
from bench.trial import Sample, Trial, horizon

LOOKAHEADS = (1.0, 0.01, 0.001, 0.0)
UNIT = "SimPy"  # on standard PHOLD; a sequential engine has no use for lookahead
ALONE = "musik, 1 rank"
FIXED, ADAPTIVE = ("conservative", "optimistic", "mixed"), "adaptive"


def on_two(sync: str) -> str:
    """Name the contender that is musik on two ranks."""
    return f"musik, 2 ranks, {sync}"


# Each at lookahead 1, with the end time that makes a run last about a quarter of a second.
CONTENDERS = {
    ALONE: Trial("musik", 130),
    on_two("conservative"): Trial("musik", 130, 2, "conservative"),
    on_two("optimistic"): Trial("musik", 130, 2, "optimistic"),
    on_two("mixed"): Trial("musik", 130, 2, "mixed"),
    on_two("adaptive"): Trial("musik", 130, 2, "adaptive"),
    "musik, compiled handler, 1 rank": Trial("musik", 260, variant="compiled"),
    "musik, compiled handler, 2 ranks, optimistic": Trial("musik", 260, 2, "optimistic", variant="compiled"),
    "ROSS, 1 rank": Trial("ross", 140),
    "ROSS, 2 ranks, conservative": Trial("ross", 160, 2, "conservative"),
    "ROSS, 2 ranks, optimistic": Trial("ross", 160, 2, "optimistic"),
    "ROOT-Sim, 1 thread": Trial("rootsim", 260),
    "ROOT-Sim, 2 threads": Trial("rootsim", 440, 2, "optimistic"),
    "ROOT-Sim without clock reads, 1 thread": Trial("rootsim_unclocked", 320),
    "ROOT-Sim without clock reads, 2 threads": Trial("rootsim_unclocked", 560, 2, "optimistic"),
}
# The events of a run in which conservative processes wait for a reduction every few events.
MOST_WHILE_WAITING = {0.01: 400_000, 0.001: 150_000, 0.0: 30_000}


def trials() -> dict[str, Trial]:
    """Each contender at each lookahead, with those of a column side by side."""
    found = {UNIT: Trial("simpy", 24)}
    for lookahead in LOOKAHEADS:
        for name, trial in CONTENDERS.items():
            events = trial.expected_events()
            if trial.ranks > 1 and trial.sync in ("conservative", "mixed"):
                if trial.engine == "ross" and not lookahead:
                    continue  # it would never advance
                events = MOST_WHILE_WAITING.get(lookahead, events)
            until = horizon(events, lookahead=lookahead)
            found[point_name(lookahead, name)] = dataclasses.replace(trial, until=until, lookahead=lookahead)
    return found


def measure(runner: Runner) -> Samples:
    """Run every contender at every lookahead, in turn."""
    return runner.compare(trials(), seconds=150)


def speeds(samples: Samples) -> dict[str, dict[float, float]]:
    """For each contender that was measured, its multiple of SimPy at each lookahead that it can run."""
    unit = max(rates(samples[UNIT]))
    return {
        name: {
            lookahead: max(rates(samples[point])) / unit
            for lookahead in LOOKAHEADS
            if (point := point_name(lookahead, name)) in samples
        }
        for name in CONTENDERS
        if point_name(LOOKAHEADS[0], name) in samples
    }


def report(samples: Samples) -> str:
    """Tabulate the contenders against lookahead."""
    speed = speeds(samples)

    def cell(name: str, lookahead: float) -> str:
        if lookahead not in speed[name]:
            return "cannot run"
        trial, text = CONTENDERS[name], figure(speed[name][lookahead])
        if trial.engine != "musik" or trial.sync == "conservative":
            return text
        fastest = _fastest(samples[point_name(lookahead, name)])
        return f"{text} ({fastest['rolled_back'] / fastest['executed']:.1%})"

    rows = [[name, *(cell(name, lookahead) for lookahead in LOOKAHEADS)] for name in speed]
    shares = [speed[on_two(ADAPTIVE)][at] / max(speed[on_two(sync)][at] for sync in FIXED) for at in LOOKAHEADS]
    rows.append(["Adaptive over the best fixed mode", *map(figure, shares)])
    engines = table(["Times SimPy", *(f"Lookahead {lookahead:g}" for lookahead in LOOKAHEADS)], rows)
    unit = f"SimPy ran {figure(max(rates(samples[UNIT])))} million events a second, at lookahead 1."
    return f"{engines}\n\n{unit} In brackets is the share of the events executed that were rolled back."


def _fastest(rounds: list[Sample]) -> Sample:
    return max(rounds, key=lambda sample: sample["events"] / sample["seconds"])
