"""What a command simulates."""

from collections.abc import Callable
from dataclasses import dataclass

from musik import Model, Result

Finish = Callable[[Result], None]


@dataclass
class LoadedModel:
    """A model, the time to run it to, and what `musik run` does with the result: print, draw or write files."""

    model: Model
    until: float
    finish: Finish | None
