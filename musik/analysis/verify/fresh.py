"""Repeat the sequential run in a new interpreter, which starts as a real rank does and hashes strings differently."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, TypeVarTuple

from musik.analysis.fingerprint import Fingerprint, fingerprints
from musik.analysis.verify.reach import Reach
from musik.model import Model
from musik.services.process import SimProcess
from musik.state import pickling
from musik.state.constants import Constants

T = TypeVar("T")
More = TypeVarTuple("More")

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve(sys.stdin.buffer.read(), sys.argv[1])"
)


class CannotTravel(Exception):
    """The model could not be taken to another interpreter."""


def variables(model: Model) -> dict[str, Fingerprint]:
    """The variables outside the processes that the model's handlers name."""
    reach = Reach()
    for pid in range(len(model)):
        if isinstance(process := model._make(pid), SimProcess):
            reach.survey(process, pid, claim=False)
    return fingerprints(reach.variables())


def call(hash_seed: int, function: Callable[[Model, *More], T], model: Model, *more: *More) -> T:
    """Call a function of the model in a new interpreter, and return its answer."""
    try:
        request = pickle.dumps(sys.path) + pickling.ship((function, model, *more), Constants(model._code()))
    except Exception as error:
        raise CannotTravel(f"{type(error).__name__}: {error}") from error
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        done = subprocess.run(
            [sys.executable, "-P", "-c", _START, answer],
            input=request,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed)},
            check=False,
        )
        if done.returncode:
            last_lines = done.stderr.decode(errors="replace").strip().splitlines()[-6:]
            raise CannotTravel("\n".join(last_lines) or f"the interpreter ended with status {done.returncode}")
        returned: T = pickle.loads(answer.read_bytes())
        return returned


def serve(request: bytes, answer: str) -> None:
    """The new interpreter's side of `call`."""
    function, *arguments = pickling.unship(request)
    Path(answer).write_bytes(pickle.dumps(function(*arguments)))
