"""How a `Result` or a `Study` looks in a notebook."""

from __future__ import annotations

import html
import itertools
import reprlib
from collections.abc import Iterable, Mapping, Sequence

from musik.services.monitors import figures
from musik.services.monitors.figures import Monitors

_MOST_VALUES, _MOST_MONITORS = 10, 20
_LEFT = 'style="text-align: left"'  # notebooks align cells to the right


def result_tables(summary: Sequence[tuple[str, str]], values: Mapping[int, object], monitors: Monitors) -> str:
    """HTML with how the run went, its monitors and its first few values. What comes from the model stays text."""
    tables = _table(("Result", ""), summary)
    if monitors:
        header, *listed = figures.table(monitors, _MOST_MONITORS)
        tables += _table(header, listed)
    if values:
        brief = reprlib.Repr()
        brief.maxlevel, brief.maxdict, brief.maxstring, brief.maxother = 2, 8, 80, 80
        rows = [(str(pid), brief.repr(value)) for pid, value in itertools.islice(values.items(), _MOST_VALUES)]
        if len(values) > _MOST_VALUES:
            rows.append(("…", f"{len(values) - _MOST_VALUES:,} more"))
        tables += _table(("Process", "Value"), rows)
    return f'<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start">{tables}</div>'


def study_table(header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    """HTML with a study's summary, and lines of text below it."""
    return _table(header, rows) + "".join(
        f'<div class="tex2jax_ignore mathjax_ignore">{html.escape(note)}</div>' for note in notes
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(_row("td", row) for row in rows)
    return f'<table style="margin: 0"><thead>{_row("th", header)}</thead><tbody>{body}</tbody></table>'


def _row(cell: str, texts: Iterable[str]) -> str:
    # MathJax would typeset whatever a model's text has between dollar signs.
    cells = "".join(f"<{cell} {_LEFT}>{html.escape(text)}</{cell}>" for text in texts)
    return f'<tr class="tex2jax_ignore mathjax_ignore">{cells}</tr>'
