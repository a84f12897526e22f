"""Instants: the timestamps that the kernel orders.

An instant is `(time, tick)`. The tick is four times the step, which counts zero delays at one time, plus a phase,
which orders what happens within a step. instants.pxd has these functions inline, for compiled callers.
"""

import math

Instant = tuple[float, int]

MEMBERSHIP = 0
PUBLICATION = 1
BIRTH = 2
DELIVERY = 3

NEVER: Instant = (math.inf, 0)


def never() -> Instant:
    """Later than any event."""
    return NEVER


def at_once() -> Instant:
    """Earlier than any LBTS: a process with this ECTS gets the next turn."""
    return (-math.inf, 0)


def before(a: Instant, b: Instant) -> bool:
    return a < b


def earlier(a: Instant, b: Instant) -> Instant:
    return a if a < b else b


def in_phase(instant: Instant, phase: int) -> Instant:
    """The same step in another phase."""
    return (instant[0], (instant[1] & ~3) + phase)


def arrival(now: Instant, delay: float) -> Instant:
    """The first phase of the step that `delay` leads to from `now`.

    A delay too small to move the clock leads to the next step, so an effect always follows its cause.
    """
    time = now[0] + delay
    return (time, 0) if time > now[0] or time == math.inf else (now[0], (now[1] | 3) + 1)
