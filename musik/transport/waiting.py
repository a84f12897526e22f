"""How a real rank waits: it spins, then yields its core, and at last sleeps."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Callable

from musik.transport import machine
from musik.transport.base import Status, Transport

_SPIN = 2e-5  # idle seconds before a rank yields between polls, as other programs may want its core
_YIELD = 0.01  # and before it sleeps
_LONGEST_SLEEP = 0.005
_BUSY, _DONE = Status.BUSY, Status.DONE
_give_way = getattr(os, "sched_yield", functools.partial(time.sleep, 0))


def drive(step: Callable[[], Status], transport: Transport | None, crowded: bool, nudge: Callable[[], object]) -> None:
    """Call `step` until it is done. A rank on a `crowded` host never spins. `nudge` is called before each sleep."""
    idle, since = False, 0.0
    while True:
        status = step()
        if status is _DONE:
            return
        machine.check_signals()
        if status is _BUSY:
            idle = False
            continue
        if transport is not None and transport.stirred:
            transport.stirred = idle = False
        if not idle:
            idle, since, waited = True, machine.now(), 0.0
        else:
            waited = machine.now() - since
        if waited < _SPIN and not crowded:
            machine.relax()
        elif waited < _YIELD:
            _give_way()
        else:
            nudge()
            time.sleep(min(_LONGEST_SLEEP, waited / 64))
