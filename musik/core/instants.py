"""Instants: the timestamps that the kernel orders.

An instant is `(time, tick)`. The tick holds the *step*, which counts zero delays at one time, and one of four *phases*,
which order what happens within a step. Only these functions know how; instants.pxd has them inline.
"""

import math

Instant = tuple[float, int]
"""A timestamp. Instants compare as tuples: the first item is the time, and the second is opaque."""

NEVER: Instant = (math.inf, 0)
"""Later than any event."""


def never() -> Instant:
    return NEVER


def at_once() -> Instant:
    """Earlier than any LBTS: a process with this ECTS gets the next turn."""
    return (-math.inf, 0)


def before(a: Instant, b: Instant) -> bool:
    return a < b


def earlier(a: Instant, b: Instant) -> Instant:
    return a if a < b else b


def start_of(time: float) -> Instant:
    return (time, 0)


def just_after(instant: Instant) -> Instant:
    """The limit before which lies this instant, and no later one."""
    return (instant[0], instant[1] + 1)


def step_of(instant: Instant) -> int:
    return instant[1] >> 2


def phase_of(instant: Instant) -> int:
    return instant[1] & 3


def in_phase(instant: Instant, phase: int) -> Instant:
    """The same step in another phase."""
    return (instant[0], (instant[1] & ~3) + phase)


def arrival(now: Instant, delay: float) -> Instant:
    """The first phase of the step that `delay` leads to from `now`.

    A delay too small to move the clock leads to the next step, so an effect always follows its cause.
    """
    time = now[0] + delay
    return (time, 0) if time > now[0] or time == math.inf else (now[0], (now[1] | 3) + 1)
