"""Run a model and print a summary."""

import argparse
import contextlib
import io
import itertools
import reprlib
import shlex
import sys
from collections.abc import Callable
from functools import partial

from musik import Result, Simulation
from musik.cli import flags, loader, output
from musik.cli.loaded_model import Finish
from musik.cli.progress import run_progress
from musik.services.monitors import figures
from musik.transport.environment import launched_rank

_ENDINGS = {
    "until": "Reached time {until:g}",
    "drained": "Ran out of events",
    "stopped": "Stopped by the model",
    "wall_limit": "Paused at the wall limit",
}
_VALUES_SHOWN, _MONITORS_SHOWN = 5, 30


def add_arguments(parser: argparse.ArgumentParser, resuming: bool = False) -> None:
    loader.add_arguments(parser, resuming=resuming)
    parser.add_argument("--json", action="store_true", help="print one JSON object, and all else on standard error")
    parser.add_argument("--values", action="store_true", help="with --json: add each process's result, and the names")
    parser.add_argument("--plot", metavar="FILE", help="draw the result with the model's `draw`")


def main(args: argparse.Namespace) -> int:
    loaded, options = loader.load_model(args, args.plot), flags.given_options(args)
    return carry_out(args, partial(Simulation, loaded.model), options, loaded.until, loaded.finish)


def carry_out(
    args: argparse.Namespace,
    start: Callable[..., Simulation],
    options: dict[str, object],
    until: float,
    finish: Finish | None,
) -> int:
    """Run a simulation that is new or resumed, and say how it ended."""
    writes = bool(args.plot or flags.given_cdpp_flag(args, flags.CDPP_WRITTEN))
    if args.values and not args.json:
        raise ValueError("--values adds to the object that --json prints; give both")
    if options.get("gather") == "none":
        if writes or args.values:
            raise ValueError("with --gather none, no rank has the results to draw or write; use --gather first")
        finish = None  # nor to summarize
    with start(**options) as simulation:
        result = _run_and_print(simulation, until, args, finish)
    if result.reason == "wall_limit" and launched_rank() == 0:
        saved = str(options.get("checkpoint") or "")
        print(f"musik: {_unfinished(saved, args.model if writes else None)}", file=sys.stderr)
    return 0


def _unfinished(saved: str, model: str | None) -> str:
    """What a run that met its wall limit left undone, and how to go on. `model` is given if it had files to write."""
    state = "the run is unfinished" + (", so no file of results was written" if model else "")
    if not saved:
        return f"{state}; to be able to go on, add --checkpoint PATH"
    if model:
        return f"{state}; `musik resume {shlex.join([saved, model])}`, with the same flags, goes on"
    return f"{state}; `musik resume {shlex.quote(saved)}` goes on"


def _run_and_print(simulation: Simulation, until: float, args: argparse.Namespace, finish: Finish | None) -> Result:
    """Run with a progress bar. Then, on one rank only, call `finish` unless the run is unfinished, and print."""
    with run_progress(until) as progress:
        result = simulation.run(until, progress=progress)
    if launched_rank() != 0:
        return result
    # Printing waits until the files are written, as it fails if the reader has gone. It happens even if they fail.
    said = io.StringIO()
    try:
        if finish is not None and result.reason != "wall_limit":
            with contextlib.redirect_stdout(said):
                finish(result)
    finally:
        if args.json:
            answer = {"time": result.time, "reason": result.reason, "stats": result.stats}
            if result.monitors:
                answer["monitors"] = result.monitors
            if args.values:
                answer |= {"values": result.values, "names": getattr(result.values, "names", {})}
            output.print_json(answer)
        else:
            print(summarize(result, until, with_values=finish is None))
        print(said.getvalue(), end="", flush=True)
    return result


def summarize(result: Result, until: float, with_values: bool) -> str:
    """A few lines on how a run ended, how fast it went and what it gave."""
    stats, ranks = result.stats, len(result.rank_stats)
    # An inclusive end at 0 is the next float, which rounds back to 0.
    ending = _ENDINGS.get(result.reason, "Ended ({reason})").format(until=round(until, 300), reason=result.reason)
    last = f"the last event was at {result.time:.8g}" if stats.committed else "no event ran"
    rate = f", {stats.committed / stats.run_seconds:,.0f} events a second" if stats.run_seconds > 0 else ""
    rows = [
        ("committed", f"{stats.committed:,} events"),
        ("run", f"{stats.run_seconds:.3f} s{rate}"),
        ("set-up", f"{stats.setup_seconds:.3f} s"),
    ]
    if ranks > 1 or stats.rolled_back:
        share = stats.rolled_back / max(stats.executed, 1)
        rows += [
            ("rolled back", f"{stats.rolled_back:,} events, {share:.1%} of those executed"),
            ("between ranks", f"{stats.remote_sent:,} events, {stats.anti_sent:,} anti-messages"),
            ("LBTS rounds", f"{stats.lbts_rounds:,}"),
        ]
    if result.kinds:
        rows.append(("records", ", ".join(result.kinds)))
    if with_values and result.values:
        rows.append(("values", _some_values(result)))
    if result._lockstep:
        rows.append(("hint", result._lockstep.hint("--sync optimistic")))
    if not stats.committed and result.reason == "drained":
        last += ", for none was sent in an `init` or scheduled"
    heading = f"{ending} on {ranks} rank{'s' * (ranks != 1)}; {last}."
    return heading + "\n" + output.table([("  " + name, text) for name, text in rows], "<<") + _monitors(result)


def _monitors(result: Result) -> str:
    """A table, after an empty line. It has histograms if the output can show them."""
    rows = [("  " + repr(name)[1:-1], *cells) for name, *cells in figures.table(result.monitors, _MONITORS_SHOWN)]
    align = "<>>>>>>>" + "<" * (sys.stdout.encoding or "").lower().startswith("utf")
    return "\n\n" + output.table([row[: len(align)] for row in rows], align) if rows else ""


def _some_values(result: Result) -> str:
    """The first few values: as many as fit on a line."""
    shown: list[str] = []
    for process, value in itertools.islice(result.values.items(), _VALUES_SHOWN):
        text = f"{process}: {reprlib.repr(value)}"
        if shown and len(", ".join([*shown, text])) > 60:
            break
        shown.append(text)
    more = len(result.values) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
