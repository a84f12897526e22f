"""What an engine is asked to do."""

from __future__ import annotations

import dataclasses
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from musik.model import Model
from musik.options import Options
from musik.result import Stats

if TYPE_CHECKING:
    from musik.runtime.checkpointing import Checkpoint


@dataclasses.dataclass(frozen=True)
class RunSpec:
    """A model with its options, from time 0 or from a checkpoint.

    Attributes:
        script: The user's `__main__`, which is not that of ranks that musik starts.
        served: Whether musik started the ranks, so that only rank 0 has anybody to give a result to.
        began: When the simulation was made, by the wall clock.
    """

    model: Model
    options: Options
    ranks: int
    script: str | None
    checkpoint: Checkpoint | None = None
    served: bool = False
    began: float = dataclasses.field(default_factory=time.time)

    @property
    def saved_segments(self) -> list[dict[str, Any]]:
        """What the checkpoint's run had written to its folder."""
        folder = self.checkpoint.manifest["folder"] if self.checkpoint else None
        return folder["segments"] if folder else []

    def saved_folder(self) -> Path:
        """Where that is."""
        assert self.checkpoint is not None
        return find_folder(self.checkpoint)

    def code(self) -> list[Any]:
        """The classes and factories from which all of the model's code can be found."""
        if self.checkpoint is not None:
            return list(self.checkpoint.classes.values())
        return self.model._code()

    def facts(self, run: str) -> dict[str, Any]:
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


def this_script() -> str | None:
    """The file that is running as `__main__`, if there is one."""
    file = getattr(sys.modules["__main__"], "__file__", None)
    return os.path.realpath(file) if file else None


def find_folder(checkpoint: Checkpoint) -> Path:
    """The run folder of a checkpoint: at the same place beside it, as when both were moved, or else where it was."""
    from musik.storage.folder import FORMAT

    saved = checkpoint.manifest["folder"]
    for place in (saved["beside"], saved["path"]):
        folder = Path(os.path.normpath(checkpoint.path / place))
        if FORMAT.run_in(folder) == checkpoint.manifest["run"]:
            return folder
    try:
        FORMAT.read(folder)
        cause = "it now holds another run"
    except ValueError as error:
        cause = str(error)
    raise ValueError(
        f"the records of {checkpoint.path} were in {folder}, but {cause}; if they have moved, give that as out (--out)"
    )
