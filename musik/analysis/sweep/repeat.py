"""A command that repeats one run of any sweep, even if its model has no file: the job is kept as a pickle."""

import logging
import os
import pickle
import shlex
import sys
import tempfile
import types
import warnings
from pathlib import Path

from musik.analysis.sweep import worker
from musik.analysis.sweep.job import Run
from musik.analysis.sweep.worker import Parcel
from musik.storage import study


def keep(parcel: Parcel, folder: Path | None) -> Path:
    """In a study's folder, or else among the temporary files."""
    if folder is None:
        folder = Path(tempfile.mkdtemp(prefix="musik-"))
    (folder / study.JOB).write_bytes(pickle.dumps(parcel))
    return folder / study.JOB


def command(file: Path, run: Run) -> str:
    return shlex.join([sys.executable, "-m", __package__, str(file), str(run.design), str(run.seed)])


def main(file: str, design: str, seed: str) -> None:
    """Make the run as a worker would, but with its output, its warnings and its debugger."""
    parcel: Parcel = pickle.loads(Path(file).read_bytes())
    environment = parcel.surroundings.environment
    if not environment.items() <= os.environ.items():  # some of which Python reads only as it starts
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | environment)
    sys.modules["__main__"] = types.ModuleType("__main__")  # for the script's classes and functions
    sys.argv[1:], show, hook = [], warnings.showwarning, sys.breakpointhook
    worker.settle_in(parcel.surroundings)
    for function, arguments in parcel.set_up:
        function(*arguments)
    runner = worker.runner()
    warnings.showwarning, sys.breakpointhook, logging.root.handlers = show, hook, [logging.StreamHandler()]
    print(runner.perform(Run(int(design), int(seed))))
