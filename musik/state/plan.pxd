cdef class Plan:
    cdef public object kind
    cdef public bint atom, fixed, shares, hooked, opaque, memory, hashed, hashes_itself, callback, frame, wraps, varies, vetted
    cdef public bint noted
    cdef public Plan saving

    cpdef Plan choose(self, object thing)
    cpdef vet(self, object thing)
    cpdef tuple take(self, object thing)
    cpdef tuple head(self, object thing)
    cpdef tuple body(self, object thing)
    cpdef make(self, tuple head)
    cpdef fill(self, object thing, tuple body)
    cpdef bint mend(self, object thing, tuple body) except -1
