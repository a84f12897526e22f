"""The pictures that samples give. However many ranks and processes there are, each has a bounded size."""

import bisect
import math
import operator
from collections.abc import Callable, Iterator, Sequence

from musik.analysis.report import charts
from musik.analysis.report.charts import Point, Series
from musik.analysis.report.markup import Markup, counted, join, number, share, table, tag
from musik.analysis.report.recording import RankRecording, Recording
from musik.storage.samples import Sample

_MOST_GROUPS = 16
_MOST_BLAMED = 8
_BINS = 50
_USES = (
    ("events that stood", "c0"),
    ("events undone", "bad"),
    ("rolling back", "c4"),
    ("saving state", "c1"),
    ("waiting and communicating", "faint"),
)


def panel(name: str, title: str, caption: str, *content: str, wide: bool = False) -> Markup:
    heading = [tag("h2", title), tag("p", caption, class_="caption")]
    return tag("section", *heading, *content, id=name, class_="wide" if wide else "half")


def sampled_panels(run: Recording) -> Iterator[Markup]:
    yield _progress(run)
    if len(run.ranks) > 1:
        yield _leads(run)
    yield _time_spent(run)
    if len(run.ranks) > 1:
        yield _traffic(run)
    yield _rates(run)
    yield _memory(run)
    if run.stats.rolled_back:
        yield _blame(run, "caused", "Who causes rollbacks", "Senders of the stragglers and anti-messages.")
        yield _blame(run, "suffered", "Who suffers them", "Processes that were rolled back.")


def _progress(run: Recording) -> Markup:
    lbts = Series("LBTS", "ink dashed", [(sample.clock, min(sample.lbts, run.end)) for sample in run.ranks[0].samples])
    local = _by_rank(run, lambda sample: max(sample.local_time, run.start))
    caption = "Each rank's local time, and LBTS, before which nothing can arrive any more. A flat stretch is a stall."
    return panel("progress", "Progress", caption, charts.lines([*local, lbts], "simulated time", from_zero=False))


def _leads(run: Recording) -> Markup:
    series = _by_rank(run, lambda sample: max(sample.local_time, run.start) - min(sample.lbts, run.end))
    caption = "Above zero a rank is speculating. Below zero it has safe work left, or has had no event lately."
    caption += " Samples grow sparser with time."
    return panel("leads", "Lead over LBTS", caption, charts.lines(series, "local time less LBTS"))


def _memory(run: Recording) -> Markup:
    if run.simulated:
        series = [Series("all ranks", "c0", [(sample.clock, sample.memory / 1e6) for sample in run.ranks[0].samples])]
    else:
        series = _by_rank(run, lambda sample: sample.memory / 1e6)
    history = run.stats.peak_history
    caption = "Resident in each interpreter."
    caption += f" A rank held at most {counted(history, 'uncommitted event')}." if history else ""
    return panel("memory", "Memory", caption, charts.lines(series, "MB"))


def _by_rank(run: Recording, value: Callable[[Sample], float]) -> list[Series]:
    """A series for each rank; or, if they outnumber the colours, for the least, the median and the most."""
    curves = [[(sample.clock, value(sample)) for sample in rank.samples] for rank in run.ranks]
    if len(curves) <= charts.COLOURS:
        return [Series(f"rank {rank}", f"c{rank}", curve) for rank, curve in enumerate(curves)]
    columns = [(clock, sorted(_at(curve, clock) for curve in curves)) for clock in _grid(run, 2 * _BINS)]
    places = {"least": 0, "median": len(curves) // 2, "most": -1}
    return [
        Series(f"{name} of {len(curves):,} ranks", f"c{colour}", [(clock, column[place]) for clock, column in columns])
        for colour, (name, place) in enumerate(places.items())
    ]


def _grid(run: Recording, bins: int) -> list[float]:
    last = max(rank.samples[-1].clock for rank in run.ranks)
    return [last * place / bins for place in range(bins + 1)]


def _at(curve: Sequence[Point], clock: float) -> float:
    """The value of a curve, on the straight line between two of its points."""
    place = bisect.bisect_right(curve, clock, key=operator.itemgetter(0))
    if place in (0, len(curve)):
        return curve[max(0, place - 1)][1]
    (x0, y0), (x1, y1) = curve[place - 1], curve[place]
    return y0 + (y1 - y0) * (clock - x0) / (x1 - x0)


def _rates(run: Recording) -> Markup:
    grid = _grid(run, _BINS)
    series = []
    for name, style, field in ("committed", "c0", "committed"), ("rolled back", "bad", "rolled_back"):
        curves = [[(sample.clock, getattr(sample, field)) for sample in rank.samples] for rank in run.ranks]
        totals = [sum(_at(curve, clock) for curve in curves) for clock in grid]
        rates = [(totals[place + 1] - totals[place]) / grid[1] for place in range(_BINS)] if grid[1] else []
        series.append(Series(name, style, [(grid[place] + grid[1] / 2, rate) for place, rate in enumerate(rates)]))
    stats = run.stats
    caption = "Over all ranks. Nothing was rolled back."
    if stats.rolled_back:
        caption = (
            f"Stragglers caused {counted(stats.primary_rollbacks, 'rollback')}, and anti-messages "
            f"{stats.secondary_rollbacks:,}. The longest undid {counted(stats.longest_rollback, 'event')}."
        )
    return panel("rates", "Commits and rollbacks", caption, charts.lines(series, "events a second"))


def _groups(run: Recording) -> dict[str, list[RankRecording]]:
    """Each rank alone if there are few, or else runs of neighbours."""
    size = math.ceil(len(run.ranks) / _MOST_GROUPS)
    groups = [run.ranks[start : start + size] for start in range(0, len(run.ranks), size)]
    return {f"{group[0].number}" + f"-{group[-1].number}" * (len(group) > 1): group for group in groups}


def time_uses(rank: RankRecording, seconds: float) -> list[float]:
    """Seconds for each of _USES. The time on events is divided by their count, and that on saving is an estimate."""
    stats = rank.stats
    undoing = min(stats.rollback_seconds, stats.working_seconds)
    saving = min(stats.saving_seconds, stats.working_seconds - undoing)
    on_events = stats.working_seconds - undoing - saving
    wasted = on_events * stats.rolled_back / max(1, stats.executed)
    return [on_events - wasted, wasted, undoing, saving, max(0.0, seconds - stats.working_seconds)]


def _time_spent(run: Recording) -> Markup:
    rows: dict[str, Sequence[float]] = {}
    for name, group in _groups(run).items():
        uses = zip(*(time_uses(rank, run.seconds) for rank in group), strict=True)
        rows[f"rank{'s' * (len(group) > 1)} {name}"] = [sum(use) for use in uses]
    caption = "Shares of the event loop." + " Simulated ranks wait while the others take their turns." * run.simulated
    return panel("time", "Where the time went", caption, charts.stacked_bars(rows, _USES, "each rank's time"))


def _traffic(run: Recording) -> Markup:
    groups, stats = _groups(run), run.stats
    place = {rank.number: place for place, group in enumerate(groups.values()) for rank in group}
    cells = [[0] * len(groups) for _ in groups]
    for rank in run.ranks:
        for to in rank.sent_to.keys() & place.keys():
            cells[place[rank.number]][place[to]] += rank.sent_to[to]
    caption = (
        f"{counted(stats.remote_sent, 'event')} and {counted(stats.anti_sent, 'anti-message')}, "
        f"in {counted(stats.bundles, 'bundle')} of {number(stats.bytes_sent / 1e6)} MB in all."
    )
    return panel("traffic", "Traffic between ranks", caption, charts.matrix(list(groups), cells, "messages by rank"))


def _blame(run: Recording, tally: str, title: str, caption: str) -> Markup:
    shares = [(run.label(pid), f"{events:,}", events) for pid, events in run.worst(tally)[:_MOST_BLAMED]]
    if not shares:
        return panel(tally, title, "Nobody: speculation was undone only where the run paused or ended.")
    return panel(tally, title, caption, share_table(("Process", "Events undone"), shares, run.stats.rolled_back, "bad"))


def share_table(header: Sequence[str], rows: Sequence[tuple[str, str, float]], whole: float, style: str) -> Markup:
    """Names with amounts, and a bar for the share that each has of the whole."""

    def bar(part: float) -> Markup:
        filled = tag("rect", width=100 * part / whole if whole else 0, height=10, class_=style)
        drawn = tag("svg", tag("rect", width=100, height=10, class_="none"), filled, viewBox="0 0 100 10", class_="bar")
        return join([share(part, whole), drawn])

    return table([*header, "Share"], [(name, amount, bar(part)) for name, amount, part in rows])
