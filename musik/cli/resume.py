"""Go on from a checkpoint, on any number of ranks."""

import argparse
import math
from functools import partial

from musik import Result, Simulation
from musik.cli import flags, loader, run
from musik.cli.loaded_model import Finish
from musik.options import Options
from musik.runtime.company import together, world_size
from musik.storage.checkpoint import read_manifest
from musik.storage.files import or_infinity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Options that you leave out are those of the run that was saved, and checkpoints go on to PATH. Name the MODEL "
        "again, with its flags, to get its summary, picture or CD++ files at the end; they cannot change the run."
    )
    parser.add_argument("path", metavar="PATH", help="the checkpoint; it is a pickle, so it must be one that you trust")
    run.add_arguments(parser, resuming=True)


def main(args: argparse.Namespace) -> int:
    given = flags.given_options(args)
    manifest = together(lambda: read_manifest(args.path), given)
    until, finish = or_infinity(manifest["until"]), None
    if args.model:
        loaded = loader.load_model(args, args.plot)
        until = until if args.until is None else loaded.until
        finish = _checked(loaded.finish) if args.log and loaded.finish else loaded.finish
    elif args.plot or args.parameters or args.seed is not None or flags.given_cdpp_flag(args):
        raise ValueError("a model's flags need the model: `musik resume PATH MODEL ...`")
    elif args.until is not None:
        until = loader.read_until(args.until)
    options = {**_carried(manifest["options"]), "checkpoint": args.path, **given}
    return run.carry_out(args, partial(Simulation._load, args.path, True), options, until, finish)


def _checked(finish: Finish) -> Finish:
    def finish_if_traced(result: Result) -> None:
        if not {"cells", "messages"} & set(result.kinds):
            raise ValueError("the run kept nothing for a log; resume without --log, or start again with it")
        finish(result)

    return finish_if_traced


def _carried(saved: dict[str, object]) -> dict[str, object]:
    """Those of the saved options that still apply. A function does not: it was saved only by name."""
    dropped = {"out", "checkpoint", "overwrite"}
    if world_size() > 1:
        dropped |= {"ranks", "transport"}
    return {
        name: math.inf if value == "inf" else value
        for name, value in saved.items()
        if hasattr(Options, name) and name not in dropped and not str(value).startswith("<")
    }
