"""Repeat the sequential run in a new interpreter, which starts as a real rank does and hashes strings differently."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from musik.analysis.fingerprint import Fingerprint, fingerprints
from musik.analysis.verify.divergence import Transcript, transcribe
from musik.analysis.verify.probe import SEQUENTIAL
from musik.analysis.verify.reach import Reach
from musik.model import Model
from musik.services.process import SimProcess
from musik.state import pickling
from musik.state.constants import Constants

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve(sys.stdin.buffer.read(), sys.argv[1])"
)


class CannotTravel(Exception):
    """The model could not be taken to another interpreter."""


def transcribe_afresh(model: Model, hash_seed: int, until: float, focus: int | None) -> Transcript:
    """A sequential transcript, made in a new interpreter."""
    answer: Transcript = _call(hash_seed, transcribe, model, SEQUENTIAL, until, focus)
    return answer


def variables(model: Model) -> dict[str, Fingerprint]:
    """The variables outside the processes that the model's handlers name."""
    reach = Reach()
    for pid in range(len(model)):
        if isinstance(process := model._make(pid), SimProcess):
            reach.survey(process, pid, claim=False)
    return fingerprints(reach.variables())


def variables_afresh(model: Model, hash_seed: int) -> dict[str, Fingerprint]:
    """The same, as a new interpreter finds them."""
    answer: dict[str, Fingerprint] = _call(hash_seed, variables, model)
    return answer


def _call(hash_seed: int, function: Any, model: Model, *more: Any) -> Any:
    call = function, model, *more
    try:
        request = pickle.dumps(sys.path) + pickling.ship(call, Constants(model._code()))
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
        return pickle.loads(answer.read_bytes())


def serve(request: bytes, answer: str) -> None:
    """The new interpreter's side of `_call`."""
    function, *arguments = pickling.unship(request)
    Path(answer).write_bytes(pickle.dumps(function(*arguments)))
