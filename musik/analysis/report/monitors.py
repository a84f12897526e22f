"""The report's table of the run's monitors, and a histogram of each."""

import itertools
from collections.abc import Iterator

from musik.analysis.report import charts
from musik.analysis.report.markup import Markup, shortened, table, tag
from musik.analysis.report.panels import panel
from musik.services.monitors import figures
from musik.services.monitors.figures import Monitors

_MOST_LISTED, _MOST_DRAWN = 100, 12
_LONGEST_TITLE = 80


def monitor_panels(monitors: Monitors) -> Iterator[Markup]:
    if not monitors:
        return
    header, *rows = (row[:-1] for row in figures.table(monitors, _MOST_LISTED))
    caption = "Pooled over all processes, from the end of the warm-up to the end of the whole run."
    yield panel("monitors", "Monitors", caption, tag("div", table(header, rows), class_="scroll"), wide=True)
    drawable = (each for each in monitors.values() if each._has_figures())
    for number, each in enumerate(itertools.islice(drawable, _MOST_DRAWN)):
        share = "share of the time" if each.timed else "share of the observations"
        drawing = charts.histogram(each.histogram(40), share)
        yield panel(f"histogram-{number}", shortened(each.name, _LONGEST_TITLE), each._described() + ".", drawing)
