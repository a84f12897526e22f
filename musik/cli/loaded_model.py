"""What a command simulates."""

from collections.abc import Callable
from dataclasses import dataclass

from musik import Model, Result


@dataclass
class LoadedModel:
    """A model, the time to run it to, and what `musik run` does with the result: print, draw or write files."""

    model: Model
    until: float
    finish: Callable[[Result], None] | None = None
