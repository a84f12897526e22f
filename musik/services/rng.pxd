cimport cython
from libc cimport math
from libc.stdint cimport int64_t, uint64_t

from musik.services cimport ordinary, philox
from musik.services.source cimport Source

cdef double _TURN, _LOG_4, _CHENG_SQUEEZE, _NORMAL_WIDTH

cdef object _find_named

cdef class Rng(Source):
    cdef readonly uint64_t seed, stream
    cdef public uint64_t draws
    cdef uint64_t _spare_stream, _spare_draw, _spare
    cdef readonly bint lent
    cdef object _numpy, _named

    cdef inline uint64_t _bits(self) except? 0
    @cython.locals(draw=uint64_t)
    cdef inline uint64_t _next(self) noexcept nogil
    @cython.locals(mantissa=cython.longlong)
    cdef inline double _fraction(self) except -1
    cdef inline double _random(self) except -1
    cdef uint64_t _word(self) noexcept nogil
    cdef double _share(self) except -1
    cpdef double random(self) except -1
    cpdef double uniform(self, double a, double b) except? -1
    cpdef double expovariate(self, double lambd=*) except? -1
    cpdef randrange(self, start, stop=*, step=*)
    cpdef _randbelow(self, n)
    cpdef choice(self, seq)

cdef uint64_t _top_bits(Rng rng, int count) except? 0
@cython.locals(drawn=int64_t, width=int)
cdef int64_t _below(Rng rng, int64_t n) except -1
cdef int64_t _between(Rng rng, int64_t least, int64_t most) except? -1
cdef int64_t _in_range(Rng rng, int64_t start, int64_t stop, int64_t step) except? -1
@cython.locals(size=Py_ssize_t, place=Py_ssize_t, word=uint64_t)
cdef bytearray _whole_words(Rng rng, Py_ssize_t least)
cdef bytes _bytes(Rng rng, Py_ssize_t count)
@cython.locals(successes=int64_t, half=int64_t)
cdef int64_t _binomial(Rng rng, int64_t trials, double chance) except -1

cdef bint _is_row(items) noexcept
cdef bint _is_sequence(items) except -1
@cython.locals(place=Py_ssize_t)
cdef _running_totals(weights)
cdef bint _fits(totals, population) except -1
@cython.locals(first=Py_ssize_t, middle=Py_ssize_t, last=Py_ssize_t)
cdef Py_ssize_t _place(totals, double point) except -1
@cython.locals(place=int64_t)
cdef list _even_choices(Rng rng, population, int64_t count)
cdef list _weighted_choices(Rng rng, population, totals, int64_t count)
@cython.locals(size=Py_ssize_t, left=Py_ssize_t, table=int64_t)
cdef list _sample(Rng rng, population, int64_t count)
@cython.locals(last=Py_ssize_t)
cdef _shuffle(Rng rng, list items)

cdef bint _is_shape(value) except -1
cdef double _finite(double value) except -1
cdef double _triangular(Rng rng, double low, double high, double rising) except? -1
cdef double _normal(Rng rng) except? -1
cdef _scaled_normal(Rng rng, mu, sigma)
cdef double _gamma(Rng rng, double shape) except -1
cdef double _humped_gamma(Rng rng, double shape) except -1
cdef double _falling_gamma(Rng rng, double shape) except -1
cdef double _beta(Rng rng, double first, double second) except -1
cdef double _von_mises(Rng rng, double mean, double concentration) except -1
