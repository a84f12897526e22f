"""Check that a model gives the same results however it is run, and name what breaks that."""

import argparse
import dataclasses

from musik.analysis.verify import PASSES, examine
from musik.cli import flags, loader, output
from musik.cli.progress import step_progress

_DEFAULT_EVENTS = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loader.add_arguments(parser, omit=("transport", *flags.FILE_OPTIONS))
    parser.add_argument(
        "--max-events",
        type=flags.positive,
        metavar="N",
        help=f"end at the time when this many events have run (default: {_DEFAULT_EVENTS:,}; no limit with --until)",
    )
    parser.add_argument("--seeds", type=flags.positive, default=2, metavar="N", help="chaos seeds a mode (default: 2)")
    parser.add_argument(
        "--skip",
        type=lambda names: [name.strip() for name in names.split(",")],
        action="extend",
        default=[],
        metavar="PASSES",
        help=f"passes to leave out, with commas between: {', '.join(PASSES)}",
    )
    parser.add_argument(
        "--compile", action="store_true", help="compile a copy of the model, to compare with its source"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the report")
    parser.epilog = "The options apply to the parallel runs: by default, on three simulated ranks in each mode."


def main(args: argparse.Namespace) -> int:
    loaded = loader.load_for_many_runs(args)
    max_events = args.max_events or (_DEFAULT_EVENTS if args.until is None else None)
    options = flags.given_options(args)
    with step_progress() as step:
        verdict = examine(
            loaded.model, loaded.until, args.seeds, max_events, options, step, skip=args.skip, compile=args.compile
        )
    if verdict.until < loaded.until and not verdict.faults:
        verdict.notes.append("To go further, give --until alone, or a higher --max-events.")
    if args.json:
        faults = [dataclasses.asdict(fault) | {"cure": fault.cure} for fault in verdict.faults]
        output.print_json(dataclasses.asdict(verdict) | {"faults": faults})
    else:
        print(verdict)
    return 1 if verdict.faults else 0
