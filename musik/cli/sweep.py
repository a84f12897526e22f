"""Run a model over parameters and seeds, and give means with confidence intervals."""

import argparse
import enum
import math
import os
import re
import shlex
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from musik.analysis.arguments import Signature, scalar
from musik.analysis.sweep.conduct import tell_troubles
from musik.analysis.sweep.designs import Design, check_size, rows_from
from musik.analysis.sweep.entry import plan
from musik.analysis.sweep.footprint import Footprint
from musik.analysis.sweep.intervals import check_confidence
from musik.analysis.sweep.job import Failure, Job
from musik.analysis.sweep.study import Study
from musik.cli import flags, loader, output
from musik.cli.parameters import read_parameters, split_pair

_SHOWING = ("model", "confidence", "csv", "runs_csv", "plot", "json")  # the flags that a study's folder takes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [--vary NAME=VALUE,...] [--replications N] [--until T] [-p NAME=VALUE] [options]"
    count, number, add = partial(flags.argument, int), partial(flags.argument, float), parser.add_argument
    add("model", metavar="MODEL", help="a Python file with a function `build`, an example, or a study's folder to show")
    add("--vary", metavar="NAME=VALUE,...", action="append", help="values of an argument of `build`; may be repeated")
    add("--designs", metavar="FILE.csv", help="a row for each design, and a column for each argument")
    add("-p", "--parameter", metavar="NAME=VALUE", action="append", help="a fixed argument; may be repeated")
    add("--until", metavar="T", help="the time to stop each run at (default: the model's UNTIL, else no limit)")
    add("--warm-up", type=number, metavar="T", help="monitors ignore what comes before this time")
    add("--replications", type=count, metavar="N", help="runs of each design, or the least (default: 10)")
    add("--seed", type=count, metavar="N", help="chooses the list of seeds (default: 0)")
    add("--seeds", type=lambda text: list(map(count, text.split(","))), metavar="N,...", help="the list itself")
    add("--confidence", type=number, default=0.95, metavar="X", help="that of the intervals (default: 0.95)")
    add("--workers", type=count, metavar="N", help="runs at once, or 0 for none (default: enough to fill the cores)")
    add = parser.add_argument_group("precision").add_argument
    add("--precision", metavar="[MEASURE=]X", action="append", help="add runs until a half-width is X times its mean")
    add("--absolute", action="store_true", help="take X in the measure's own unit")
    add("--max-replications", type=count, metavar="N", help="where to give up (default: 1000)")
    add = parser.add_argument_group("output").add_argument
    add("--out", dest="folder", metavar="FOLDER", help="keep each run there, and make only those that it lacks")
    add("--accept-changes", action="store_true", help="go on with those runs, though the model has changed")
    add("--csv", metavar="FILE", help="also write the summary as CSV")
    add("--runs-csv", metavar="FILE", help="also write a row for each run")
    add("--plot", metavar="FILE", help="draw each measure against the first argument that is varied")
    add("--warm-up-plot", metavar="FILE", help="make the runs again with no warm-up, and draw the monitors over time")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    flags.add_options(parser, omit=flags.FILE_OPTIONS)


def main(args: argparse.Namespace) -> int:
    check_confidence(args.confidence)
    _check_files(args)
    study = _open(args) if Path(args.model, "study.json").is_file() else _sweep(args)
    try:  # printing fails if the reader has gone, so it waits until the files are written
        for path, runs in ((args.csv, False), (args.runs_csv, True)):
            if path:
                study.write_csv(path, runs=runs, confidence=args.confidence)
        if args.plot:
            study.plot(path=args.plot, confidence=args.confidence)
        if args.warm_up_plot:
            study.plot_warm_up(path=args.warm_up_plot)
    finally:
        _print(study, args)
        tell_troubles(study)
    return 1 if study._troubles() else 0


def _check_files(args: argparse.Namespace) -> None:
    taken = {Path(path).resolve(): path for path in (args.model, args.designs) if path}
    for path, check in (
        *((path, output.check_writable) for path in (args.csv, args.runs_csv) if path),
        *((path, output.check_plot) for path in (args.plot, args.warm_up_plot) if path),
    ):
        check(path)
        if Path(path).resolve() in taken and not Path(path).is_char_device():
            raise ValueError(f"{path} is named twice, so it would be overwritten; give each file a name of its own")
        taken[Path(path).resolve()] = path


def _open(args: argparse.Namespace) -> Study:
    if any(value is not None and value is not False for name, value in vars(args).items() if name not in _SHOWING):
        raise ValueError(f"{args.model} is a study, which is only shown; to add runs, name its model, with --out")
    return Study.load(args.model)


def _sweep(args: argparse.Namespace) -> Study:
    if Path(args.model).suffix.lower() == ".ma":
        raise ValueError("a sweep needs a Python file with a function `build`, which can load the .ma file")
    if args.plot and not (args.vary or args.designs):
        raise ValueError("--plot draws the measures against a parameter; give --vary or --designs too")
    module = loader.find_module(args.model)
    signature, until = Signature(loader.build_of(module, args.model)), loader.until_of(module, args.until)
    if args.warm_up_plot and until == math.inf:
        raise ValueError("--warm-up-plot needs an end time; give --until")
    rows = _rows(args, signature)
    return plan(
        module.build,
        until,
        rows,
        args.replications,
        measure=measure if callable(measure := getattr(module, "measure", None)) else None,
        fixed=read_parameters(module.build, args.parameter or (), {"seed", *(name for row in rows for name in row)}),
        warm_up=args.warm_up,
        seed=args.seed,
        seeds=args.seeds,
        precision=_precision(args),
        relative=not args.absolute,
        confidence=args.confidence,
        max_replications=args.max_replications,
        out=args.folder,
        accept_changes=args.accept_changes,
        workers=args.workers,
        executor=None,
        progress=True,
        options=flags.given_options(args),
    ).run(partial(_command, args.model))


def _rows(args: argparse.Namespace, signature: Signature) -> list[dict[str, object]]:
    """Each of the designs with each combination of the values."""
    lists: dict[str, list[object]] = {}
    for pair in args.vary or ():
        name, text = split_pair(pair, f"--vary {pair}: write it as NAME=VALUE,VALUE")
        if name in lists:
            raise ValueError(f"--vary names {name} twice; give all its values at once, with commas between")
        if not all(parts := _split(text)):
            raise ValueError(f"--vary {pair}: a value is empty; write it as NAME=VALUE,VALUE")
        lists[name] = [signature.read(name, part) for part in parts]
    combinations, designs = rows_from(lists, signature), rows_from(args.designs, signature)
    if twice := [name for name in lists if any(name in design for design in designs)]:
        raise ValueError(f"{twice[0]} is in both --vary and {args.designs}; give it once")
    check_size(len(combinations) * len(designs), "combinations")
    return [{**design, **combination} for design in designs for combination in combinations]


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and double quotes. A value loses the quotes that are round it."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == '"'
        depth += 0 if quoted else (letter in "([{") - (letter in ")]}")
        if letter == "," and depth <= 0 and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    if quoted:
        raise ValueError(f"--vary has a quote that is not closed, in {text}; close it, or give the value in --designs")
    return [re.sub(r'^"([^"]*)"$', r"\1", part.strip()) for part in parts]


def _precision(args: argparse.Namespace) -> float | dict[str, float] | None:
    if not args.precision:
        if args.absolute:
            raise ValueError("--absolute says how to take --precision; give both")
        return None
    goals = {}
    for text in args.precision:
        name, _, number = text.rpartition("=")
        try:
            goals[name] = scalar(float, number.removesuffix("%")) / (100 if number.endswith("%") else 1)
        except ValueError as error:
            raise ValueError(f"--precision {text}: {error}; write it as 0.05, 5% or MEASURE=0.05") from None
    if "" in goals and len(args.precision) > 1:
        raise ValueError("give --precision once for all measures, or once for each as MEASURE=X")
    return goals.get("", goals)


def _command(model: str, job: Job, design: Design, seed: int, failure: Failure) -> str | None:
    """One that uses the model's file, so that it shows whether a correction works."""
    signature = Signature(job.build)
    # Only a sweep calls `measure`, and seeds the global generators.
    swept = failure.stage == "measure" or _may_draw(job.build)
    words = [sys.executable, "-m", "musik", "sweep" if swept else "run"]
    words += [os.path.abspath(model) if os.path.isfile(model) else model, "--until", repr(job.until)]
    for name, value in (job.fixed | design.parameters).items():
        text = str(value.name if isinstance(value, enum.Enum) else value)
        try:
            if repr(signature.read(name, text)) != repr(value):
                return None
        except ValueError:
            return None
        words += ["-p", f"{name}={text}"]
    words += ["--seeds", str(seed), "--workers", "0"] if swept else ["--seed", str(seed)]
    return shlex.join([*words, *flags.spell(job.options | {"warm_up": job.warm_up}).split()])


@cache
def _may_draw(build: Callable[..., object]) -> bool:
    return not Footprint([build]).libraries.isdisjoint(("random", "numpy", "scipy", "networkx"))


def _print(study: Study, args: argparse.Namespace) -> None:
    if args.json:
        tables = {"runs": study.runs, "failures": study.failures, "imprecise": study.imprecise}
        return output.print_json({"confidence": args.confidence, "summary": study.summary(args.confidence), **tables})
    table = study._table(args.confidence)
    words = table[0].index("measure") + 1
    print(output.table(table, "<" * words + ">" * (len(table[0]) - words)))
    runs = f"{len(study.runs):,} run{'s' * (len(study.runs) != 1)}"
    print(f"\n{runs}; low and high bound {100 * args.confidence:g}% intervals of the means.", flush=True)
