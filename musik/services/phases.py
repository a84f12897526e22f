"""The order of what happens within one step of time. phases.pxd repeats it for compiled callers."""

from musik.core.instants import Instant

MEMBERSHIP = 0
PUBLICATION = 1
BIRTH = 2
DELIVERY = 3

INIT: Instant = (0.0, -1)  # of the processes added to the model: the step before the first
SET_UP: Instant = (0.0, -5)  # of their factories: the step before that
