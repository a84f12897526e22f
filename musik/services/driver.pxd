from musik.services.events cimport Event

cdef class Driver:
    cpdef execute(self, object owner, Event event, bint direct)
