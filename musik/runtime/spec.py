"""What an engine is asked to do."""

from __future__ import annotations

import dataclasses
import os
import time
from typing import TYPE_CHECKING

from musik.model import Model
from musik.options import Options
from musik.result import Stats

if TYPE_CHECKING:
    from musik.storage.checkpoint import Checkpoint
    from musik.storage.files import Facts

INTERPRETER = os.urandom(8).hex()  # tells this one from any other


@dataclasses.dataclass(frozen=True)
class RunSpec:
    """A model with its options, from time 0 or from a checkpoint.

    Attributes:
        script: The user's `__main__`, which is not that of ranks that musik starts.
        served: Whether musik started the ranks, so that only rank 0 has anybody to give a result to.
        interpreter: The `INTERPRETER` in which the simulation was made.
        began: When the simulation was made, by the wall clock.
    """

    model: Model
    options: Options
    ranks: int
    script: str | None
    checkpoint: Checkpoint | None = None
    served: bool = False
    interpreter: str = INTERPRETER
    began: float = dataclasses.field(default_factory=time.time)

    def code(self) -> list[object]:
        """The classes and factories from which all of the model's code can be found."""
        if self.checkpoint is not None:
            return list(self.checkpoint.classes.values())
        return self.model._code()

    def facts(self, run: str) -> Facts:
        """What a checkpoint and a run folder both say of their run, as it is before anything has happened."""
        return {
            "run": run,
            "seed": self.model.seed,
            "processes": len(self.model),
            "names": self.model._names,
            "ranks": self.ranks,
            "options": self.options.as_json(),
            "until": None,
            "time": 0.0,
            "reason": "unfinished",
            "stats": dataclasses.asdict(Stats()),
            "rank_stats": [],
        }
