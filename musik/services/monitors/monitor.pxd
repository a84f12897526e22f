cimport cython

from musik.services cimport instruments as equipment
from musik.services cimport ordinary
from musik.services.context cimport Context
from musik.services.instruments cimport Instruments
from musik.services.monitors cimport series as all_series
from musik.services.monitors.series cimport Series, Sums

cdef double _MOST

cdef class Monitor:
    cdef Series _series

    @cython.final
    cdef _begin(self, name, bint timed)
    @cython.final
    cdef Series _current(self)
    @cython.final
    @cython.locals(number=double)
    cdef double _number(self, value) except? -1
    @cython.final
    cdef double _converted(self, value) except? -1
    @cython.final
    @cython.locals(series=Series, instruments=Instruments)
    cdef int _observe(self, double number, bint relative) except -1
    @cython.final
    @cython.locals(series=Series, original=Series, context=Context, instruments=Instruments)
    cdef Series _written(self)
    @cython.final
    cdef Series _read(self)

cdef class Tally(Monitor):
    pass

cdef class Level(Monitor):
    pass
