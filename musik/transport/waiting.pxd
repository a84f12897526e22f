cimport cython

from musik.transport cimport machine
from musik.transport.base cimport Transport

cdef double _SPIN, _YIELD, _LONGEST_SLEEP
cdef object _BUSY, _DONE, _give_way

@cython.locals(idle=bint, since=double, waited=double)
cpdef drive(step, Transport transport, bint crowded, nudge)
