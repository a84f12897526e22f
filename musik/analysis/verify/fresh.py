"""A new interpreter that hashes strings in its own way, and makes sequential runs of a model."""

import os
import tempfile
from collections.abc import Mapping

from musik.analysis import interpreter
from musik.analysis.verify import compiled
from musik.analysis.verify.divergence import Transcript, transcribe
from musik.analysis.verify.probe import SEQUENTIAL
from musik.model import Model
from musik.runtime.ambience import Ambience


class Interpreter(interpreter.Interpreter):
    def __init__(self, hash_seed: int, files: Mapping[str, compiled.Substitute] | None = None) -> None:
        """It imports the modules that `files` names from those."""
        super().__init__(os.environ | {"PYTHONHASHSEED": str(hash_seed)}, tempfile.TemporaryFile(), ["-B"])  # noqa: SIM115
        self.hash_seed, self._files = hash_seed, dict(files or {})

    def prepare(self) -> None:
        self.call(_prepare, Ambience.of_this_interpreter(), self._files)

    def take(self, model: Model) -> None:
        """Give it the model, with what the script has set."""
        interpreter.furnish([self], model, model._code())

    def begin_run(self, until: float, focus: int | None) -> None:
        """Start a sequential run of its model. `answer` gives the transcript."""
        self.ask(_run, until, focus)

    def run(self, until: float, focus: int | None) -> Transcript:
        transcript: Transcript = self.call(_run, until, focus)
        return transcript


# The new interpreter's side


def _prepare(given: Ambience, files: dict[str, compiled.Substitute]) -> None:
    interpreter.adopt(given)
    compiled.substitute(files)


def _run(until: float, focus: int | None) -> Transcript:
    return transcribe(interpreter.given(), SEQUENTIAL, until, focus)
