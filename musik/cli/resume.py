"""Go on from a checkpoint, on any number of ranks."""

import argparse
from typing import Any

from musik import Simulation
from musik.checkpoint import read_manifest
from musik.cli import flags, loader, run
from musik.options import Options
from musik.simulation import together
from musik.storage import or_infinity
from musik.transport.environment import launched_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options that you leave out are those of the run that was saved, and checkpoints go on to PATH."
    parser.add_argument("path", metavar="PATH", help="the checkpoint; it is a pickle, so it must be one that you trust")
    parser.add_argument("--until", metavar="T", help="the time to stop at (default: that of the run that was saved)")
    run.add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    given = flags.given_options(args)
    manifest = together(lambda: read_manifest(args.path), given)
    until = or_infinity(manifest["until"]) if args.until is None else loader.read_until(args.until)
    options = {**_carried(manifest["options"]), "checkpoint": args.path, **given}
    with Simulation.load(args.path, **options) as simulation:
        run.run_and_print(simulation, until, as_json=args.json)
    return 0


def _carried(saved: dict[str, Any]) -> dict[str, Any]:
    """Those of the saved options that still apply. A function does not: it was saved only by name."""
    dropped = {"out", "checkpoint", "overwrite"}
    if launched_size() > 1:
        dropped |= {"ranks", "transport"}
    return {
        name: float(value) if value == "inf" else value
        for name, value in saved.items()
        if hasattr(Options, name) and name not in dropped and not str(value).startswith("<")
    }
