"""Run a model with its events logged, and find the first at which two runs part."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from musik.analysis.fingerprint import difference, first_change, show_fields
from musik.analysis.outcome import Outcome
from musik.analysis.verify.probe import LOG, SEQUENTIAL, Probe, Step, probed, reporting_to
from musik.analysis.verify.rehearsal import changed_action, spell
from musik.model import Model
from musik.services.errors import ModelError, warn
from musik.simulation import Simulation

_ACTIONS_SHOWN = 6
_OUR_FRAMES = re.compile(rf' *File "{re.escape(os.path.dirname(__file__))}.*\n(    .*\n)*')  # in a traceback


@dataclass
class Transcript:
    """What committed in one run or, if it failed, the error and its time."""

    log: list[Step] = field(default_factory=list)
    outcome: Outcome | None = None
    rolled_back: int = 0
    error: ModelError | None = None

    def agrees(self, other: "Transcript") -> bool:
        if self.error is not None or other.error is not None:
            return str(self.error) == str(other.error)
        return not (_first_in_logs(self.log, other.log) or _in_outcomes(self, other))


class Divergence(NamedTuple):
    """Where a run parts from the sequential one, and both versions. With no `expected`, the run failed."""

    where: str
    expected: str | None
    seen: str
    process: int | None = None
    time: float | None = None
    name: str | None = None


Runner = Callable[[float, int | None], Transcript]  # from `until` and the process whose state is logged too


Pause = tuple[float, Callable[[Simulation], None]]  # when, and what to do then


def transcribe(
    model: Model, options: dict[str, Any], until: float, focus: int | None, pauses: Sequence[Pause] = ()
) -> Transcript:
    """Run the model from this interpreter."""
    with probed(model, Probe(focus)) as twin:
        return _follow(lambda: Simulation(twin, **options), until, pauses)


def transcribe_resumed(path: str, until: float, focus: int | None) -> Transcript:
    """Go on from a checkpoint that a pause of `transcribe` wrote."""
    with reporting_to(Probe(focus)):
        return _follow(lambda: Simulation.load(path, **SEQUENTIAL), until, ())


def _follow(start: Callable[[], Simulation], until: float, pauses: Sequence[Pause]) -> Transcript:
    try:
        with start() as simulation:
            simulation._listener = simulation._listener._replace(warn=warn)  # so that advice is one note
            for time, act in pauses:
                if time <= until:
                    simulation.run(time)
                    act(simulation)
            result = simulation.run(until)
    except ModelError as error:
        return Transcript(error=error)
    log = [row["step"] for row in result.records(LOG)] if LOG in result.kinds else []
    return Transcript(log, Outcome(result, but=[LOG]), result.stats.rolled_back)


def locate(
    expected: Transcript, seen: Transcript, until: float, sequential: Runner, other: Runner
) -> Divergence | None:
    """The first divergence of `seen`, if it has one. The runners repeat the two runs, to look closer."""
    if seen.error is not None:
        # A failed run leaves no log, and the cause may lie before the failure.
        end = seen.error.time or 0.0
        before = other(end, None)
        earlier = before.error is None and locate(sequential(end, None), before, end, sequential, other)
        text = _OUR_FRAMES.sub("", str(seen.error))
        return earlier or Divergence("It failed", None, text, seen.error.process, seen.error.time)
    found = _first_in_logs(expected.log, seen.log) or _in_outcomes(expected, seen)
    if found is None or found.process is None:
        return found
    # The process's state may have gone wrong well before that showed.
    again = sequential(until, found.process), other(until, found.process)
    return (all(one.error is None for one in again) and _first_in_logs(again[0].log, again[1].log)) or found


def _in_outcomes(expected: Transcript, seen: Transcript) -> Divergence | None:
    assert expected.outcome is not None and seen.outcome is not None
    found = expected.outcome.mismatch(seen.outcome)
    return found and Divergence(f"Every event did the same, but {found.what} differs", *found[1:])


def _first_in_logs(first: list[Step], second: list[Step]) -> Divergence | None:
    for index in range(max(len(first), len(second))):
        if first[index : index + 1] == second[index : index + 1]:
            continue
        # One log may lack an event here, so pair each with the same process's next event in the other.
        for step in sorted(log[index] for log in (first, second) if index < len(log)):
            one, other = (_next_of(step.process, log, index) for log in (first, second))
            if found := _between(one, other):
                return found
    return None


def _next_of(process: int, log: list[Step], start: int) -> Step | None:
    return next((log[index] for index in range(start, len(log)) if log[index].process == process), None)


def _between(one: Step | None, other: Step | None) -> Divergence | None:
    step = min(step for step in (one, other) if step is not None)
    versions, name = [_describe(one), _describe(other)], None
    if one is not None and other is not None and _same_events(one, other):
        calls = changed_action(one.actions, other.actions)
        changed = first_change(dict(one.state), dict(other.state))
        if changed:
            name, path, *values = changed
            versions = [f"{text}, leaving `{path}` = {value}" for text, value in zip(versions, values, strict=True)]
        elif calls and versions[0] == versions[1]:
            versions = [f"{versions[0]}, among them {call}" for call in calls]
        elif one.draws != other.draws:
            versions = [f"{versions[0]}, with {one.draws} draws", f"{versions[1]}, with {other.draws} draws"]
        elif not calls:
            return None
    where = f"The first event that diverged is of {step.kind} {step.process} at time {step.time!r}"
    return Divergence(where, versions[0], versions[1], step.process, step.time, name)


def _same_events(one: Step, other: Step) -> bool:
    alike = one.time == other.time and len(one.events) == len(other.events)
    return alike and not any(map(difference, one.events, other.events))


def _describe(step: Step | None) -> str:
    if step is None:
        return "no further event"
    events, actions = step.events, step.actions
    got = " and ".join(f"({show_fields(event)})" for event in events[:_ACTIONS_SHOWN])
    did = [*map(spell, actions[:_ACTIONS_SHOWN]), *["more"] * (len(actions) > _ACTIONS_SHOWN)]
    start = f"at {step.time!r} it got {got}" if events else "it started"
    return f"{start} and did {', '.join(did) or 'nothing'}"
