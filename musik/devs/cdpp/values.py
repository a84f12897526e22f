"""The values of the rule language, and its comparisons.

`?` is NaN. A condition has one of three *levels*, so that `and` is the least of its operands and `or` the greatest.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, final

from musik.devs.hosts import Mistake

TOLERANCE = 1e-8
FALSE, UNDEFINED, TRUE = 0.0, 0.5, 1.0

Operand = TypeVar("Operand", float, "Value")


def same(a: Value, b: Value) -> bool:
    """Equal within the tolerance, or both undefined."""
    if type(a) is Vector or type(b) is Vector:
        return type(a) is Vector and type(b) is Vector and len(a) == len(b) and all(map(same, a, b))
    return bool(-TOLERANCE <= a - b <= TOLERANCE or a == b or (a != a and b != b))


def differs(a: Value, b: Value) -> bool:
    return not same(a, b)


def at_most(a: float, b: float) -> bool:
    return a < b or same(a, b)


def at_least(a: float, b: float) -> bool:
    return a > b or same(a, b)


def judge(compare: Callable[[Value, Value], bool], a: Value, b: Value) -> float:
    """The level of a comparison. One that does not hold is undefined if just one operand is."""
    return TRUE if compare(a, b) else UNDEFINED if (a != a) != (b != b) else FALSE


def exclusive(a: float, b: float) -> float:
    return UNDEFINED if UNDEFINED in (a, b) else float(a != b)


def choose(level: float, if_true: Value, if_false: Value, if_undefined: Value) -> Value:
    return if_true if level == TRUE else if_false if level == FALSE else if_undefined


def divide(a: Operand, b: Operand) -> Operand:
    return math.nan if type(b) is not Vector and -TOLERANCE <= b <= TOLERANCE else a / b


def count(values: Iterable[Value], wanted: Value) -> float:
    """How many of the values are the same as `wanted`."""
    if wanted != wanted or type(wanted) is Vector:
        return float(sum([same(value, wanted) for value in values]))
    found, least = 0.0, -TOLERANCE
    for value in values:
        if least <= value - wanted <= TOLERANCE:
            found += 1.0
    return found


def element(vector: Value, place: int) -> Value:
    """`vector!place`. A number has no elements, so each is undefined."""
    if type(vector) is not Vector:
        return math.nan
    if place >= len(vector):
        raise Mistake(f"a tuple of {len(vector)} has no element !{place}; they count from 0")
    return vector[place]


def _elementwise(apply: Callable[[float, float], float], *, scales: bool = False) -> Callable[[Vector, Any], Any]:
    def method(vector: Vector, other: Value) -> Value:
        if type(other) is Vector:
            return Vector(map(apply, vector, other)) if len(other) == len(vector) else math.nan
        return Vector(apply(number, other) for number in vector) if scales else math.nan

    return method


@final
class Vector(tuple[float, ...]):
    """A tuple of the rule language. Arithmetic goes element by element, and a number can scale it."""

    __slots__ = ()
    __add__ = __radd__ = _elementwise(operator.add)
    __sub__ = __rsub__ = _elementwise(operator.sub)  # reflected only with a number, which gives ? either way
    __mul__ = __rmul__ = _elementwise(operator.mul, scales=True)
    __truediv__ = _elementwise(divide, scales=True)
    __rtruediv__ = _elementwise(lambda number, other: divide(other, number), scales=True)


Value = float | Vector
