"""The report's page: one file with no script, which asks the network for nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from importlib import resources

from musik.analysis.report import spacetime
from musik.analysis.report.critical_path import Paths
from musik.analysis.report.findings import Finding, findings
from musik.analysis.report.markup import Markup, counted, duration, join, number, share, table, tag
from musik.analysis.report.monitors import monitor_panels
from musik.analysis.report.panels import panel, sampled_panels, share_table
from musik.analysis.report.recording import Recording
from musik.analysis.report.trace import Trace
from musik.options import Options
from musik.result import Stats

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_MOST_ON_PATH = 6
_UNSAID = ("ranks", "out", "overwrite", "communicator")


def page(
    run: Recording,
    traced: tuple[Trace, Paths] | None = None,
    span: spacetime.Span | None = None,
    processes: Sequence[int] = (),
) -> str:
    """The whole page. `span` and `processes` choose what the space-time diagram shows."""
    paths = traced[1] if traced else None
    title = f"musik report: {run.folder.resolve().name}"
    found = tag("ul", *map(_finding, findings(run, paths)))
    sections = [tag("section", tag("h2", "Findings"), found, id="findings", class_="wide"), *sampled_panels(run)]
    if traced is None:
        hint = _with_code("Run with `--trace` to see the critical path and a space-time diagram as well.")
        sections.append(tag("p", hint, class_="wide caption"))
    elif len(traced[0]):
        sections += _traced_panels(run, *traced, span, processes)
    sections += [*monitor_panels(run.monitors), _all_statistics(run)]
    header = tag("header", tag("h1", title), tag("p", _with_code(_summary(run))), _figures(run, paths))
    style = Markup(resources.files("musik.analysis.report").joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', header, tag('main', *sections)), lang='en')}\n"


def _with_code(text: str) -> Markup:
    return join(tag("code", part) if place % 2 else part for place, part in enumerate(text.split("`")))


def _finding(finding: Finding) -> Markup:
    return tag("li", tag("strong", finding.fact), " ", _with_code(finding.advice))


def _summary(run: Recording) -> str:
    text = (
        f"{counted(run.processes, 'process', 'processes')} on {counted(len(run.ranks), 'rank')}, "
        f"from time {run.start:.8g} to {run.end:.8g}"
    )
    defaults = {option.name: option.default for option in fields(Options) if option.name not in _UNSAID}
    given = {name: value for name, value in run.options.items() if value != defaults.get(name, value)}
    if given.get("placement") == "block":
        del given["placement"]
    flags = [f"--{name.replace('_', '-')}" + f" {value}" * (value is not True) for name, value in given.items()]
    text += f", with `{' '.join(flags)}`." if flags else "."
    if run.traced:
        text += " Tracing slowed each event."
    if run.parts > 1:
        text += f" The run was resumed: this is part {run.part} of {run.parts}, and `--part` shows another."
    return text


def _figures(run: Recording, paths: Paths | None) -> Markup:
    stats = run.stats
    figures = {
        "events committed": number(stats.committed),
        "in the event loop": duration(run.seconds),
        "events a second": number(stats.committed / run.seconds if run.seconds else 0),
        "rolled back": share(stats.rolled_back, stats.executed),
        "of the time at work": share(stats.working_seconds, run.seconds * (1 if run.simulated else len(run.ranks))),
    }
    if paths is not None:
        figures["bound on speed-up"] = number(paths.timed.bound)
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items()))


def _traced_panels(
    run: Recording, trace: Trace, paths: Paths, span: spacetime.Span | None, processes: Sequence[int]
) -> Iterator[Markup]:
    by_count, by_time = paths
    rows = [
        ("handlers' time", duration(by_time.work), duration(by_time.length), number(by_time.bound)),
        ("one for each event", f"{by_count.work:,.0f}", f"{by_count.length:,.0f}", number(by_count.bound)),
    ]
    caption = (
        "The costliest chain of events that must run one after another. "
        "All the work divided by the path's bounds the speed-up, on any number of ranks."
    )
    notes = ["The count is the same in every run. The handlers' time is the processor's, and varies."]
    if not trace.whole:
        notes.append(f"The trace stops at time {trace.end:.6g}, before the end of the run.")
    bounds = table(("Cost", "All events", "On the path", "Bound"), rows)
    yield panel("bound", "Critical path", caption, bounds, tag("p", " ".join(notes), class_="caption"))

    seconds: dict[int, float] = defaultdict(float)
    for event in by_time.events:
        seconds[trace.process[event]] += trace.seconds[event]
    longest = sorted(seconds, key=lambda pid: -seconds[pid])[:_MOST_ON_PATH]
    shares = [(trace.label(pid), duration(seconds[pid]), seconds[pid]) for pid in longest]
    caption = f"By handlers' time it passes through {counted(len(seconds), 'process', 'processes')}."
    yield panel("path", "Who is on the path", caption, share_table(("Process", "Time"), shares, by_time.length, "c0"))

    caption = _with_code(
        "An arrow goes back to the time of a straggler or an anti-message, through a cross for each event undone. "
        "Point at a mark for details. Choose another view with `--span` and `--processes`."
    )
    drawing = spacetime.diagram(trace, by_time.events, span, processes)
    yield panel("spacetime", "Space and time", caption, drawing, wide=True)


def _all_statistics(run: Recording) -> Markup:
    rows = []
    for field in fields(Stats):
        if field.name not in ("run_seconds", "waiting_seconds") or run.stats.run_seconds:
            by_rank = [getattr(rank.stats, field.name) for rank in run.ranks]
            values = getattr(run.stats, field.name), min(by_rank), max(by_rank)
            rows.append([field.name, *(f"{value:,}" if isinstance(value, int) else f"{value:.4f}" for value in values)])
    statistics = table(("Statistic", "The run", "Least on a rank", "Most on a rank"), rows)
    return tag("details", tag("summary", "All statistics"), statistics, class_="wide")
