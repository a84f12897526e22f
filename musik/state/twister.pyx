"""Compiled twin of twister.py. Past its header, the C type under `random.Random` holds nothing but numbers."""

import _random

from cpython.object cimport PyObject

cdef size_t WORDS = (_random.Random.__basicsize__ - sizeof(PyObject)) // sizeof(unsigned int)


cpdef swap(object one, object other):
    cdef unsigned int* first = <unsigned int*>(<PyObject*>one + 1)
    cdef unsigned int* second = <unsigned int*>(<PyObject*>other + 1)
    cdef size_t place, count = WORDS
    if not (isinstance(one, _random.Random) and isinstance(other, _random.Random)):
        raise TypeError("only the states of random.Random can be swapped")
    for place in range(count):
        first[place], second[place] = second[place], first[place]
    one.gauss_next, other.gauss_next = other.gauss_next, one.gauss_next
