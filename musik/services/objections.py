"""Warnings of what would silently be spoilt: a callback or a constant by a copy, and a whole time by a float."""

from __future__ import annotations

import operator
import sys
from collections import Counter
from types import CellType

from musik.services.errors import warn
from musik.state import forms, plans, survey
from musik.state.constants import Constants

_LOOKS = 8  # at the payloads of one shape that one class sends
ROUNDING = 4 * sys.float_info.epsilon  # of a time: what a few sums and differences near it can lose
LAST_WHOLE_TIME = 2**53  # beyond which a float does not hold every integer
COUNT_FROM_ZERO = "times are floats, which hold whole numbers only up to 2**53; count from the start of the run"


def as_time(time: float, who: str) -> float:
    """The float for a finite time that the model gave."""
    near = float(time) + 0.0
    if near >= LAST_WHOLE_TIME and hasattr(time, "__index__") and operator.index(time) != near:
        warn(f"{who} was given a whole time near {near:.1g} that had to be rounded: {COUNT_FROM_ZERO}")
    return near


class Callbacks:
    def __init__(self) -> None:
        self.looks: Counter[tuple[object, ...]] = Counter()

    def review(self, sender: object, to_itself: bool, nodes: list[object]) -> None:
        """Look at the objects of a payload."""
        shape = type(sender), to_itself, *dict.fromkeys(map(type, nodes))
        self.looks[shape] += 1
        if self.looks[shape] <= _LOOKS and (text := _objection(sender, to_itself, nodes)):
            self.looks[shape] = _LOOKS
            warn(f"{type(sender).__name__} {text}")


def _objection(sender: object, to_itself: bool, nodes: list[object]) -> str | None:
    for node in nodes:
        plan = plans.plan_for(node)
        method = isinstance(plan, forms.Bound)
        name = getattr(node, "__name__", "") if method else ""
        for owner in plan.body(node) if type(node) is CellType else (getattr(node, "__self__", None),) * method:
            if owner is sender and not to_itself:
                what = f"its method {name}" if method else "a function that refers to it"
                return f"sent {what} to another process, where it acts on a copy; send plain data instead"
            if method and owner is not sender and (path := _path_to(owner, sender)):
                return (
                    f"sent the method {name} of {path}, which will act on a copy; "
                    "send a method of the process itself that calls it"
                )
    return None


def _attributes(process: object) -> dict[str, object]:
    """Those of a `SimProcess`, and none for anything else."""
    read = getattr(type(process), "kernel_attributes", None)
    return {} if read is None else read(process)


def _path_to(thing: object, process: object) -> str | None:
    for name, value in _attributes(process).items():
        for part, path in survey.parts(value, f"self.{name}", survey.MOST_PARTS, lambda module: True):
            if part is thing:
                return path
    return None


def mind_constants(value: object, constants: Constants, doing: str) -> None:
    """Warn if a value that is about to be copied holds a constant which the model's code compares by identity."""
    attributes = _attributes(value) or value
    for part, _ in survey.parts(attributes, "", survey.MOST_PARTS, constants.survey.is_own):
        if (name := constants.compared.get(id(part))) is not None:
            warn(f"{doing} copies {name}, so `is` and `==` will not find it; make it a member of an Enum")
