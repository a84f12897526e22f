cimport cython

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.kernel cimport Kernel
from musik.core.lbts cimport Reduction
from musik.core.message cimport Message
from musik.services cimport flags
from musik.transport cimport wire
from musik.transport.base cimport Transport

@cython.final
cdef class Bundle:
    cdef list messages
    cdef object vocabulary
    cdef Bundle next
    cdef instant_t earliest
    cdef long long events, size
    cdef readonly long long sent
    cdef int rank
    cdef bint listed

@cython.final
cdef class Traffic:
    cdef readonly Kernel kernel
    cdef public Reduction lbts
    cdef readonly Transport transport
    cdef public object constants
    cdef dict outgoing, incoming
    cdef Bundle waiting
    cdef public dict promises
    cdef public set misdirected
    cdef public long long remote_sent, remote_received, anti_sent, forwarded
    cdef public long long bundles, bytes_sent, null_messages, in_transit

    cdef Bundle bundle_for(self, int rank)
    cdef add(self, Bundle bundle, Message message)
    cdef send(self, Bundle bundle)
    @cython.locals(bundle=Bundle)
    cpdef flush(self)
    cpdef bint receive(self) except -1
    cdef transmit(self, int rank, bytes data)
    @cython.locals(message=Message)
    cdef deliver(self, int source, list messages)
