"""A trace in the Trace Event format, which is JSON that Perfetto opens. Each rank is one of its processes."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TextIO

from musik.analysis.report.spacetime import Span
from musik.analysis.report.trace import Trace
from musik.storage.samples import Role

MOST_EXPORTED = 250_000  # events; a browser holds little more

Item = dict[str, object]


def export(trace: Trace, path: Sequence[int], span: Span | None, file: TextIO) -> float | None:
    """Write the events of a span, or all. If there are too many, return the time at which the export stops."""
    start, end = span or (-math.inf, math.inf)
    within = trace.between(start, end)
    events = within[:MOST_EXPORTED]
    if events != within:
        end = trace.time[events[-1]]
    file.write('{"displayTimeUnit":"ns","traceEvents":[')
    separator, encode = "\n", json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    for items in _ranks(trace), _events(trace, events, set(path)), _flows(trace, events), _undone(trace, start, end):
        for item in items:
            file.write(separator + encode(item))
            separator = ",\n"
    file.write("\n]}\n")
    return None if events == within else end


def _item(phase: str, name: str, rank: int, clock: float, **more: object) -> Item:
    """Perfetto keeps the id 0 for the idle task, so ranks count from 1 there."""
    return {"ph": phase, "name": name, "pid": rank + 1, "tid": rank + 1, "ts": _microseconds(clock), **more}


def _microseconds(seconds: float) -> float:
    return round(seconds * 1e6, 3)


def _ranks(trace: Trace) -> Iterator[Item]:
    for rank in trace.recording.ranks:
        yield _item("M", "process_name", rank.number, 0, args={"name": f"rank {rank.number}"})
        yield _item("M", "thread_name", rank.number, 0, args={"name": "handlers"})
        for sample in rank.samples:
            for name, value in ("LBTS", sample.lbts), ("local time", sample.local_time), ("memory", sample.memory):
                if math.isfinite(value):
                    yield _item("C", name, rank.number, sample.clock, args={"value": value})


def _events(trace: Trace, events: range, on_path: set[int]) -> Iterator[Item]:
    for event in events:
        rank, pid = trace.rank[event], trace.process[event]
        name = trace.class_name(rank, trace.kind[event])
        args = {"process": trace.label(pid), "time": trace.time[event], "critical": event in on_path}
        length = _microseconds(trace.seconds[event])
        yield _item("X", name, rank, trace.clock[event], dur=length, cat="committed", args=args)


def _flows(trace: Trace, events: range) -> Iterator[Item]:
    """Messages between ranks. One that seems to arrive before it left, by clocks that differ, cannot be drawn."""
    flow = 0
    for event in events:
        for sender in trace.senders(event):
            if sender in events and trace.rank[sender] != trace.rank[event]:
                left, arrived = (trace.clock[end] + trace.seconds[end] / 2 for end in (sender, event))
                if left < arrived:
                    flow += 1
                    yield _item("s", "message", trace.rank[sender], left, cat="message", id=flow)
                    yield _item("f", "message", trace.rank[event], arrived, cat="message", id=flow, bp="e")


def _undone(trace: Trace, start: float, end: float) -> Iterator[Item]:
    room = MOST_EXPORTED
    for back in sorted(trace.rollbacks, key=lambda back: back.cause.clock):
        cause = back.cause
        if cause.time > end or back.reached < start or room <= 0:
            continue
        room -= 1 + len(back.undone)
        process = trace.label(cause.process)
        for record in back.undone:
            name, length = f"{trace.class_name(back.rank, record.kind)} (undone)", _microseconds(record.seconds)
            args = {"process": process, "time": record.time}
            yield _item("X", name, back.rank, record.clock, dur=length, cat="undone", args=args)
        name = "anti-message" if cause.role == Role.ANTI else "straggler"
        args = {"process": process, "time": cause.time, "from": trace.label(cause.source), "undone": cause.count}
        yield _item("i", name, back.rank, cause.clock, s="t", cat="rollback", args=args)
