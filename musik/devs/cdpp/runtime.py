"""What compiled rules call as they run, besides the language's functions. `where` is from `Expressions._where`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

from musik.devs.block import CROWDED
from musik.devs.cdpp.values import UNDEFINED, Value
from musik.devs.cell import Cell
from musik.devs.hosts import Mistake

__all__ = ["check_crowding", "coordinate", "fail", "located", "misfit", "no_rule", "send", "whole_delay"]


def fail(where: str, problem: str) -> NoReturn:
    raise Mistake(where.replace("\0", problem)) from None


def located(where: str, function: Callable[..., Value], *arguments: Value) -> Value:
    """Call a function that may refuse its arguments."""
    try:
        return function(*arguments)
    except Mistake as mistake:
        fail(where, str(mistake))


def misfit(error: TypeError, places: Mapping[int, str]) -> NoReturn:
    """A value was of the wrong type. `places` has the `where` of the source that starts at each line number."""
    assert error.__traceback__ is not None
    start = max(number for number in places if number <= error.__traceback__.tb_lineno)
    fail(places[start], "the rule needs a number, but has a tuple or a Python model's value")


def whole_delay(delay: Value, where: str) -> float:
    """A delay, cut to whole milliseconds. One too long to count exactly, such as `inf`, never ends."""
    if isinstance(delay, tuple) or not delay >= 0:
        fail(where, f"expected a delay of 0 or more, but it is {'?' if delay != delay else delay}")
    return delay // 1 if delay < 2**53 else math.inf


def coordinate(cell: Cell, axis: float, where: str) -> float:
    if axis != axis:
        return math.nan
    if not 0 <= axis < len(cell.position):
        fail(where, f"expected an axis from 0 to {len(cell.position) - 1} in cellPos, but it is {axis:g}")
    return float(cell.position[int(axis)])


def send(cell: Cell, port: str, value: Value, where: str) -> float:
    try:
        cell.send(port, value)
    except LookupError:
        fail(where, f"the rule sends on port `{port}`, but no `link` starts at that port of this cell")
    return 0.0


def check_crowding(cell: Cell) -> None:
    if len(cell.bag) > 1:
        cell.warn(CROWDED)


def no_rule(cell: Cell, levels: Sequence[float], random: bool, error: str, warning: str) -> None:
    """No condition is true. That is a mistake, unless one is undefined or left to chance."""
    if not random and UNDEFINED not in levels:
        raise Mistake(error)
    cell.warn(warning)
