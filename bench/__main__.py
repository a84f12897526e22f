"""Measure PHOLD on musik and its peers, print the figures, and draw the plots."""

import argparse
import os
import sys
import time
from pathlib import Path

from bench import lookahead, plots, projection, standard, study
from bench.runner import PEERS, ROOT, Runner, extended, load, save
from bench.trial import BenchError

SECTIONS = {
    "headline": (standard.measure_headline, standard.report_headline),
    "lookahead": (lookahead.measure, lookahead.report),
    "import": (standard.measure_import, standard.report_import),
    "sizes": (standard.measure_sizes, standard.report_sizes),
    "scale": (study.measure_scale, standard.report_sizes),
    "locality": (study.measure_locality, study.report_locality),
    "projection": (projection.measure, projection.report),
}


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Read the command line, and refuse a mistake before any time is spent."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    add("--rounds", type=int, help="runs of each trial (default: as many as fit in the section's time)")
    add("--redraw", action="store_true", help="measure nothing; print and draw the results that were kept")
    add("--add", action="store_true", help="add the rounds to those that were kept, and report them all")
    add("--results", type=Path, default=ROOT / "build/bench", help="folder for pyperf files (default: build/bench)")
    add("--images", type=Path, help="folder for plots (default: with the results; the manual's are in docs/images)")
    add = parser.add_argument_group("peers", "Each is measured if it is given.").add_argument
    add("--ross", type=Path, help="ROSS's phold program, linked to the MPI that musik uses")
    add(
        "--rootsim",
        type=Path,
        help="a program that runs standard PHOLD on ROOT-Sim, takes THREADS, UNTIL and LOOKAHEAD, "
        "and prints 'events COMMITTED seconds WITHOUT_SETUP'",
    )
    add("--rootsim-unclocked", type=Path, help="the same, on a ROOT-Sim that does not read the clock at each event")
    add("--simian", type=Path, help="the folder that holds simian.py")
    options = parser.parse_args(arguments)
    for name in options.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.add and options.redraw:
        parser.error("--redraw measures nothing, so there is nothing to --add; give one of them")
    for program in (options.ross, options.rootsim, options.rootsim_unclocked):
        if program and not (program.is_file() and os.access(program, os.X_OK)):
            parser.error(f"{program} is not a program; give the path of the peer's built PHOLD")
    if options.simian and not (options.simian / "simian.py").is_file():
        parser.error(f"{options.simian} has no simian.py; give Simian's SimianPie folder")
    return options


def main(arguments: list[str] | None = None) -> None:
    """Run the sections asked for. One that fails does not cost the others their results."""
    options = parse(arguments)
    runner = Runner({name: path.resolve() for name in PEERS if (path := getattr(options, name))}, options.rounds)
    results, failed = {}, []
    for name in options.sections or SECTIONS:
        measure, report = SECTIONS[name]
        path = options.results / f"{name}.json"
        if not options.redraw:
            print(f"Measuring {name}...", end=" ", file=sys.stderr, flush=True)
            start = time.perf_counter()
            try:
                samples = measure(runner)
                save(extended(load(path)[0], samples) if options.add and path.exists() else samples, path)
            except BenchError as error:
                print(error, file=sys.stderr)
                failed.append(name)
                continue
            print(f"{time.perf_counter() - start:.0f} s", file=sys.stderr)
        if path.exists():
            results[name], machine = load(path)
            runs = " or ".join(map(str, sorted({len(rounds) for rounds in results[name].values()})))
            figures = "The fastest run" if name == "lookahead" else "Median (least to greatest)"
            print(f"## {name.capitalize()}\n\n{machine}. {figures}; runs of each: {runs}.\n")
            print(report(results[name]), end="\n\n", flush=True)
    if summary := standard.report_summary(results):
        print(f"## Ratios, size and start-up\n\n{summary}\n")
    if "scale" in results and "sizes" not in results and (kept := options.results / "sizes.json").exists():
        results["sizes"], _ = load(kept)  # it holds two points of the same plot
    for image in plots.draw(results, options.images or options.results):
        print(f"Drew {image}", file=sys.stderr)
    if failed:
        sys.exit(f"Not measured: {', '.join(failed)}")
    if not results:
        sys.exit(f"{options.results} holds no results to redraw; run without --redraw first")


if __name__ == "__main__":
    main()
