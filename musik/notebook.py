"""How a `Result` looks in a notebook."""

from __future__ import annotations

import html
import itertools
import reprlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from musik.result import Result

_MOST_VALUES = 10
_MOST_KINDS = 20
_ENDINGS = {"until": "reached its end time", "drained": "ran out of events", "stopped": "stopped by the model"}
_LEFT = 'style="text-align: left"'  # notebooks align cells to the right


def result_table(result: Result) -> str:
    """HTML with how the run went and its first few values. What comes from the model stays text."""
    stats, ranks = result.stats, len(result.rank_stats)
    rate = f", {stats.committed / stats.run_seconds:,.0f} events a second" if stats.run_seconds > 0 else ""
    rows = [
        ("reason", _ENDINGS.get(result.reason, result.reason)),
        ("last event", f"at time {result.time:.8g}" if stats.committed else "none"),
        ("committed", f"{stats.committed:,} events"),
        ("run", f"{stats.run_seconds:.3f} s on {ranks} rank{'s' * (ranks != 1)}{rate}"),
        ("set-up", f"{stats.setup_seconds:.3f} s"),
    ]
    if ranks > 1:
        share = stats.rolled_back / max(stats.executed, 1)
        rows.append(("rolled back", f"{stats.rolled_back:,} events, {share:.1%} of those executed"))
        rows.append(("between ranks", f"{stats.remote_sent:,} events, {stats.anti_sent:,} anti-messages"))
    if kinds := result.kinds:
        more = f" and {len(kinds) - _MOST_KINDS:,} more" if len(kinds) > _MOST_KINDS else ""
        rows.append(("records", ", ".join(kinds[:_MOST_KINDS]) + more))
    tables = _table(("Result", ""), rows)
    if result.values:
        brief = reprlib.Repr()
        brief.maxlevel, brief.maxdict, brief.maxstring, brief.maxother = 2, 8, 80, 80
        values = [(str(pid), brief.repr(value)) for pid, value in itertools.islice(result.values.items(), _MOST_VALUES)]
        if len(result.values) > _MOST_VALUES:
            values.append(("…", f"{len(result.values) - _MOST_VALUES:,} more"))
        tables += _table(("Process", "Value"), values)
    return f'<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start">{tables}</div>'


def _table(header: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(_row("td", row) for row in rows)
    return f'<table style="margin: 0"><thead>{_row("th", header)}</thead><tbody>{body}</tbody></table>'


def _row(cell: str, texts: Iterable[str]) -> str:
    # MathJax would typeset whatever a model's text has between dollar signs.
    cells = "".join(f"<{cell} {_LEFT}>{html.escape(text)}</{cell}>" for text in texts)
    return f'<tr class="tex2jax_ignore mathjax_ignore">{cells}</tr>'
