cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel
from musik.core.lbts cimport Reduction
from musik.core.message cimport Message
from musik.services cimport flags

@cython.final
cdef class Traffic:
    cdef readonly Kernel kernel
    cdef public Reduction lbts
    cdef public object transport, constants, sent_to
    cdef readonly list waiting
    cdef public dict promises
    cdef public set misdirected
    cdef public long long remote_sent, remote_received, anti_sent, forwarded
    cdef public long long bundles, bytes_sent, null_messages, in_transit

    cdef send(self, int rank, list messages, instant_t earliest)
    cpdef flush(self)
    cpdef bint receive(self) except -1
    cdef transmit(self, int rank, bytes data)
    @cython.locals(message=Message)
    cdef deliver(self, int source, list messages)
