"""Make a page that shows where a run's time went, from the folder that `musik run --out` wrote."""

import argparse
import math
from pathlib import Path

from musik.analysis.report import perfetto, spacetime
from musik.analysis.report.critical_path import critical_paths
from musik.analysis.report.findings import findings
from musik.analysis.report.page import page
from musik.analysis.report.recording import Recording
from musik.analysis.report.trace import Trace
from musik.cli import flags
from musik.model import resolve
from musik.storage.places import refuse_stored


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the run's folder")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the page (default: FOLDER/report.html)")
    parser.add_argument("--part", type=flags.positive, metavar="N", help="of a resumed run (default: the last)")
    traced = parser.add_argument_group("for a run with --trace")
    traced.add_argument(
        "--span", type=float, nargs=2, metavar=("FROM", "TO"), help="the simulated times to draw, and to export"
    )
    traced.add_argument("--processes", nargs="+", default=(), metavar="ID", help="ids or names of those to draw")
    traced.add_argument("--perfetto", type=Path, metavar="FILE", help="also write the trace as JSON for Perfetto")


def main(args: argparse.Namespace) -> int:
    run = Recording(args.folder, args.part)
    output = args.output or args.folder / "report.html"
    if args.perfetto and args.perfetto.resolve() == output.resolve():
        raise ValueError(f"the page and the export would both be {output}; give them different names")
    for path in filter(None, (output, args.perfetto)):
        refuse_stored(path)
    span, processes = _span(args.span, run), _processes(args.processes, run)
    traced = None
    if run.traced or span or processes or args.perfetto:
        trace = Trace(run)
        traced = trace, critical_paths(trace)
    output.write_bytes(page(run, traced, span, processes).encode("utf-8", "replace"))
    for finding in findings(run, traced[1] if traced else None):
        fact = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in finding.fact)
        print(f"- {fact} {finding.advice}")
    print(f"Wrote {output}")
    if traced and args.perfetto:
        with open(args.perfetto, "w", encoding="ascii") as file:
            stop = perfetto.export(traced[0], traced[1].timed.events, span, file)
        cut = "" if stop is None else f", as far as time {stop:.6g}; choose later events with --span"
        print(f"Wrote {args.perfetto}{cut}")
    return 0


def _span(given: list[float] | None, run: Recording) -> spacetime.Span | None:
    if given is None:
        return None
    start, end = given
    if not (start <= end and start <= run.end and end >= run.start):
        raise ValueError(
            f"--span cannot be {start:g} {end:g}; give two times in order, between {run.start:g} and {run.end:g}"
        )
    return max(start, run.start), end if math.isfinite(end) else run.end


def _processes(given: list[str], run: Recording) -> list[int]:
    if len(given) > spacetime.MOST_LANES:
        raise ValueError(f"--processes lists {len(given)}; the diagram has room for {spacetime.MOST_LANES}")
    ids = {name: pid for pid, name in run.names.items()}
    return [resolve(int(text) if text.isdecimal() and text not in ids else text, ids, run.processes) for text in given]
