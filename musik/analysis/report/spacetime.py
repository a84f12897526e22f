"""The space-time diagram: a lane for each process, with its events, their messages and its rollbacks."""

import bisect
from collections import Counter
from collections.abc import Iterator, Sequence

from musik.analysis.report import charts
from musik.analysis.report.markup import Markup, counted, join, shortened, tag
from musik.analysis.report.trace import Rollback, Trace
from musik.storage.samples import Role

Span = tuple[float, float]

MOST_LANES = 40
_LANES = 20  # unless the reader chooses
_MOST_EVENTS = 1000
_MOST_MESSAGES = 2000
_MOST_ROLLBACKS = 200
_MOST_UNDONE = 20  # crosses for one rollback
_WIDTH, _LEFT, _PITCH = 1080, 170, 28
_ABOVE = 10  # how far over its lane a rollback is drawn
_LEGEND = (("event", "ink dot"), ("message", "faint"), ("critical path", "c0"), ("rollback", "bad"))


def diagram(trace: Trace, path: Sequence[int], span: Span | None, processes: Sequence[int]) -> Markup:
    """Without a span it looks at the longest rollback, or else at the middle. Without processes it picks some."""
    start, end = span or _default_span(trace)
    rollbacks = [back for back in trace.rollbacks if back.cause.time <= end and back.reached >= start]
    rollbacks.sort(key=lambda back: -back.cause.count)
    within = trace.between(start, end)
    on_path = [event for event in path if event in within]
    lanes = list(dict.fromkeys(processes)) or _pick_lanes(trace, within, rollbacks, on_path)
    shown = set(lanes)
    events = [event for event in within if trace.process[event] in shown]
    notes = [f"Time {start:.6g} to {end:.6g}, for {len(lanes)} of {counted(trace.active, 'process', 'processes')}."]
    if len(events) > _MOST_EVENTS:
        events = events[:_MOST_EVENTS]
        end = trace.time[events[-1]]
        notes.append(f"It stops at time {end:.6g}, after {_MOST_EVENTS:,} events.")
    rollbacks = [back for back in rollbacks if back.cause.process in shown and back.cause.time <= end]
    if len(rollbacks) > _MOST_ROLLBACKS:
        notes.append(f"Of {len(rollbacks):,} rollbacks, the {_MOST_ROLLBACKS} longest are drawn.")
    if not events and not rollbacks:
        return tag("p", f"There is no such event from time {start:.6g} to {end:.6g}.")
    picture = _Picture(trace, (start, end), lanes)
    parts = [*picture.frame(), *picture.messages(events), *picture.path(path, within)]
    parts += [picture.rollback(back) for back in rollbacks[:_MOST_ROLLBACKS]]
    parts += picture.events(events, set(on_path))
    drawing = charts.svg("space-time diagram", _WIDTH, picture.bottom + 40, *parts)
    return join([tag("p", " ".join(notes)), tag("div", drawing, class_="scroll"), charts.legend(_LEGEND)])


def _default_span(trace: Trace) -> Span:
    """Wide enough for a few events in each lane."""
    longest = max(trace.rollbacks, key=lambda back: back.cause.count, default=None)
    middle = bisect.bisect(trace.time, (longest.cause.time + longest.reached) / 2) if longest else len(trace) // 2
    half = max(30, 4 * trace.active)
    start, end = trace.time[max(0, middle - half)], trace.time[min(len(trace) - 1, middle + half)]
    if longest is None:
        return start, end
    margin = (longest.reached - longest.cause.time) / 10
    return max(trace.recording.start, min(start, longest.cause.time - margin)), max(end, longest.reached + margin)


def _pick_lanes(trace: Trace, within: range, rollbacks: list[Rollback], on_path: list[int]) -> list[int]:
    """Both sides of the longest rollbacks, then those on the critical path, then the busiest."""
    sides = dict.fromkeys(pid for back in rollbacks for pid in (back.cause.process, back.cause.source) if pid >= 0)
    wanted = list(sides)[: _LANES // 2]
    for events in on_path, within:
        wanted += [pid for pid, _ in Counter(trace.process[event] for event in events).most_common(_LANES)]
    return sorted(list(dict.fromkeys([*wanted, *sides]))[:_LANES])


class _Picture:
    def __init__(self, trace: Trace, span: Span, lanes: list[int]) -> None:
        self.trace = trace
        self.x = charts.Scale.over(span, _LEFT + 8, _WIDTH - 20)
        self.y = {pid: (place + 0.8) * _PITCH for place, pid in enumerate(lanes)}
        self.bottom = round((len(lanes) + 0.3) * _PITCH)

    def frame(self) -> Iterator[Markup]:
        yield charts.x_axis(self.x, 4, self.bottom, "simulated time", 10)
        for pid, y in self.y.items():
            label = self.trace.label(pid)
            yield tag("text", shortened(label, 24), tag("title", label), x=_LEFT - 4, y=y + 4, class_="end")
            yield tag("line", x1=self.x.start, x2=self.x.end, y1=y, y2=y, class_="grid")

    def messages(self, events: list[int]) -> Iterator[Markup]:
        process = self.trace.process
        pairs = [(sender, event) for event in events for sender in self.trace.senders(event)]
        crossing = [self.stroke(*pair) for pair in pairs if process[pair[0]] != process[pair[1]]]
        yield tag("path", d="".join(list(filter(None, crossing))[:_MOST_MESSAGES]), class_="faint message")

    def path(self, path: Sequence[int], within: range) -> Iterator[Markup]:
        pairs = [(path[place - 1], event) for place, event in enumerate(path) if place and event in within]
        strokes = list(filter(None, (self.stroke(*pair) for pair in pairs)))
        yield tag("path", d="".join(strokes[:_MOST_EVENTS]), class_="c0 critical")

    def stroke(self, before: int, after: int) -> str:
        """From one event to another, if both have lanes, cut off where it enters the picture."""
        trace = self.trace
        if trace.process[before] not in self.y or trace.process[after] not in self.y or trace.time[after] > self.x.high:
            return ""
        (x0, y0), (x1, y1) = ((self.x(trace.time[event]), self.y[trace.process[event]]) for event in (before, after))
        if x0 < self.x.start:
            x0, y0 = self.x.start, y0 + (y1 - y0) * (self.x.start - x0) / (x1 - x0)
        return f"M{x0:.1f} {y0:.1f}L{x1:.1f} {y1:.1f}"

    def events(self, events: list[int], on_path: set[int]) -> Iterator[Markup]:
        trace = self.trace
        for event in events:
            tip = tag("title", f"time {trace.time[event]:.9g}, on rank {trace.rank[event]}")
            x, y, style = self.x(trace.time[event]), self.y[trace.process[event]], "c0" if event in on_path else "ink"
            yield tag("circle", tip, cx=x, cy=y, r=3, class_=style)

    def rollback(self, back: Rollback) -> Markup:
        """An arrow back to the cause's time, through a cross for each event that was undone."""
        cause, x = back.cause, self.x
        y, left, right = self.y[cause.process] - _ABOVE, x(max(cause.time, x.low)), x(min(back.reached, x.high))
        strokes = [f"M{right:.1f} {y:.1f}H{left:.1f}"]
        if cause.time >= x.low:
            strokes.append(f"m5 -4l-5 4l5 4M{left:.1f} {y:.1f}v{_ABOVE}")
        times = [record.time for record in back.undone if x.low <= record.time <= x.high]
        strokes += [
            f"M{x(time) - 3:.1f} {y - 3:.1f}l6 6m0 -6l-6 6" for time in times[:: len(times) // _MOST_UNDONE + 1]
        ]
        what = "An anti-message" if cause.role == Role.ANTI else "A straggler"
        tip = (
            f"{what} from {self.trace.label(cause.source)} for time {cause.time:.9g} "
            f"undid {counted(cause.count, 'event')}, as far as time {back.reached:.9g}"
        )
        return tag("path", tag("title", tip), d="".join(strokes), class_="bad rollback")
