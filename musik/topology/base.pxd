from musik.services cimport ordinary

cdef bint has_ordinary(topology, id) except -1
cdef checked(topology, id)
