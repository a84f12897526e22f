from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport perf_counter

cdef extern from *:
    """
    #if defined(__x86_64__) || defined(__i386__)
    #define musik_relax() __builtin_ia32_pause()
    #elif defined(__aarch64__)
    #define musik_relax() __asm__ __volatile__("yield")
    #else
    #define musik_relax() ((void)0)
    #endif
    """
    void musik_relax() noexcept

cdef inline double now() noexcept:
    return perf_counter()

cdef inline void relax() noexcept:
    musik_relax()

cdef inline int check_signals() except -1:
    return PyErr_CheckSignals()
