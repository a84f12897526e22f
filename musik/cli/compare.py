"""Time a model over ranks, modes and strategies, and name the best flags."""

import argparse
import os
import sys
from collections.abc import Sequence

from musik.analysis import compare
from musik.analysis.compare import Row
from musik.cli import flags, loader, output
from musik.cli.progress import step_progress

_MODES = ("conservative", "optimistic", "mixed")
_SHORT = 0.2  # seconds: a run below this measures mostly noise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loader.add_arguments(parser, lists=True, omit=flags.FILE_OPTIONS)
    parser.add_argument("--repeat", type=flags.positive, default=3, metavar="N", help="runs of each row (default: 3)")
    parser.add_argument("--csv", metavar="FILE", help="also write the table as CSV")
    parser.add_argument("--plot", metavar="FILE", help="draw speed-up against ranks")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the table")
    defaults = {"ranks": "2, 4, 8... up to the number of cores", "sync": ",".join(_MODES)}
    for action in parser._actions:
        if action.dest in defaults:
            action.help = f"{str(action.help).partition(' (default')[0]} (default: {defaults[action.dest]})"
    parser.epilog = "Every comparison also has a run on one rank, as its baseline."


def main(args: argparse.Namespace) -> int:
    if args.csv:
        output.check_writable(args.csv)
    if args.plot:
        output.check_plot(args.plot)
    plan = compare.combinations({"ranks": _default_ranks(), "sync": _MODES, **flags.given_options(args)})
    if len(plan) == 1:
        raise ValueError("one rank is the baseline, so there is nothing to compare; try --ranks 2")
    loaded = loader.load_for_many_runs(args)
    with step_progress() as step:
        rows = compare.compare(
            loaded.model,
            loaded.until,
            plan,
            args.repeat,
            lambda done, runs, options: step(done, runs, flags.spell(options)),
        )
    winner = compare.best(rows)
    if args.json:
        listed = [{"options": row.options, **row.figures()} for row in rows]
        output.print_json({"rows": listed, "best": winner and flags.spell(winner.options)})
    else:
        print(_table(rows), "", *_advice(rows, winner), sep="\n", flush=True)
    for row in rows:
        if not row.sound:
            print(f"\nmusik: {_trouble(row)}", file=sys.stderr)
    if args.csv:
        compare.write_csv(rows, args.csv)
    if args.plot:
        compare.draw(rows, args.plot)
    return 0 if all(row.sound for row in rows) else 1


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_ranks() -> list[int]:
    most = max(_cores(), 2)
    return sorted({most, *(2**power for power in range(1, most.bit_length()))})


def _table(rows: Sequence[Row]) -> str:
    names = compare.option_names(rows)
    header = [*names, "seconds", "spread", "events/s", "speed-up", "efficiency", "rolled back", "results"]
    lines = [[*(str(row.options.get(name, "-")) for name in names), *_cells(row)] for row in rows]
    return output.table([header, *lines], ">" + "<" * (len(names) - 1) + ">>>>>><")


def _cells(row: Row) -> list[str]:
    if row.error is not None:
        return [*"-" * 6, "FAILED"]
    figures = row.figures()
    return [
        f"{row.seconds:.3f}",
        f"{(max(row.times) - min(row.times)) / row.seconds:.0%}" if len(row.times) > 1 else "-",
        f"{figures['events_per_second']:,.0f}",
        f"{row.speedup:.2f}",
        f"{figures['efficiency']:.0%}",
        f"{figures['rolled_back_share']:.1%}",
        "same" if row.sound else "DIFFER",
    ]


def _advice(rows: Sequence[Row], winner: Row | None) -> list[str]:
    lines = []
    if all(row.sound for row in rows):
        lines.append("Every run gave the same results.")
    if winner is rows[0]:
        lines.append("Best: --ranks 1. Nothing tried was faster; more lookahead or more work in each event would help.")
    elif winner is not None:
        lines.append(f"Best: {flags.spell(winner.options)} ({winner.speedup:.2f} times one rank)")
    if rows[0].seconds < _SHORT:
        lines.append("These runs are too short to time well; raise --until.")
    if any(row.options.get("transport") == "simulated" for row in rows):
        lines.append("Simulated ranks take turns on one core, so their times say nothing about real ones.")
    elif max(row.ranks for row in rows) > _cores():
        lines.append(f"This machine gives {_cores()} cores; more ranks than that share them.")
    return lines


def _trouble(row: Row) -> str:
    if row.mismatch is None:
        return f"{flags.spell(row.options)} failed: {row.error}"
    what, expected, seen, _ = row.mismatch
    return (
        f"{flags.spell(row.options)} gave {what} = {seen}, where the first run on one rank gave {expected}; "
        "`musik verify` finds the cause"
    )
