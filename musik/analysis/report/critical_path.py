"""The critical path: the costliest chain of events that must run one after another.

An event waits for the one before it in its process, and for the one that sent it. With a processor for each process and
no cost of communication, a run takes as long as the path. So all the work divided by the path's bounds the speed-up.
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

from musik.analysis.report.trace import NONE, Trace


class CriticalPath(NamedTuple):
    work: float  # the cost of all events
    length: float  # and of those on the path
    events: list[int]  # in order

    @property
    def bound(self) -> float:
        return self.work / self.length if self.length > 0 else 1.0


class Paths(NamedTuple):
    """With a cost of one for each event, which is the same in every run; and with the time that each handler took."""

    counted: CriticalPath
    timed: CriticalPath


def critical_paths(trace: Trace) -> Paths:
    return Paths(_longest(trace, trace.size), _longest(trace, trace.seconds))


def _longest(trace: Trace, costs: Sequence[float]) -> CriticalPath:
    finish = array("d", [0.0]) * (len(trace) + 1)  # the last stays 0, and is where NONE leads
    waited_for = array("q")
    for event, (cost, latest, sender) in enumerate(zip(costs, trace.previous, trace.sender, strict=True)):
        if finish[sender] > finish[latest]:
            latest = sender
        if event in trace.more_senders:
            latest = max(latest, *trace.more_senders[event], key=finish.__getitem__)
        finish[event] = finish[latest] + cost
        waited_for.append(latest)
    length, events = max(finish), []
    event = finish.index(length) if len(trace) else NONE
    while event != NONE:
        events.append(event)
        event = waited_for[event]
    return CriticalPath(sum(costs), length, events[::-1])
