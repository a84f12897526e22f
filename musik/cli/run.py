"""Run a model and print a summary."""

import argparse
import dataclasses
import itertools
import reprlib
from collections.abc import Callable

from musik import Result, Simulation
from musik.cli import flags, loader, output
from musik.cli.progress import run_progress
from musik.transport.environment import launched_rank

_ENDINGS = {
    "until": "Reached time {until:g}",
    "drained": "Ran out of events",
    "stopped": "Stopped by the model",
    "wall_limit": "Paused at the wall limit",
}
_VALUES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loader.add_model_arguments(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the result with the model's `draw`")
    add_run_arguments(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --json and a flag for each option; `flags.given_options(args)` collects the latter."""
    parser.add_argument("--json", action="store_true", help="print one JSON object, and all else on standard error")
    flags.add_options(parser)


def main(args: argparse.Namespace) -> int:
    job, options = loader.load_job(args, args.plot), flags.given_options(args)
    if options.get("gather") == "none":
        if args.plot or loader.cdpp_file_flag(args):
            raise ValueError("with --gather none, no rank has the results to draw or write; use --gather first")
        job.finish = None  # nor to summarize
    with Simulation(job.model, **options) as simulation:
        run_and_print(simulation, job.until, as_json=args.json, finish=job.finish)
    return 0


def run_and_print(
    simulation: Simulation, until: float, *, as_json: bool, finish: Callable[[Result], None] | None = None
) -> Result:
    """Run with a progress bar. Then, on one rank only, print the summary or the JSON, and call `finish`."""
    with run_progress(until) as progress:
        result = simulation.run(until, progress=progress)
    if launched_rank() == 0:
        if as_json:
            stats = dataclasses.asdict(result.stats)
            output.print_json({"time": result.time, "reason": result.reason, "stats": stats})
        else:
            print(summarize(result, until, with_values=finish is None))
        if finish is not None:
            finish(result)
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
    heading = f"{ending} on {ranks} rank{'s' * (ranks != 1)}; {last}."
    return heading + "\n" + output.table([("  " + name, text) for name, text in rows], "<<")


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
