# The words by which ranks hand memory to each other. What is written before a `release` is seen after its `acquire`.

from libc.stdint cimport uint32_t, uint64_t

cdef extern from *:
    """
    #ifdef _MSC_VER  /* it has no such built-ins, and ranks share no memory on Windows */
    #define musik_acquire(place) (abort(), 0)
    #define musik_release(place, value) abort()
    #define musik_replace(place, expected, value) (abort(), 0)
    #else
    #define musik_acquire(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
    #define musik_release(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)
    #define musik_replace(place, expected, value) \\
        __atomic_compare_exchange_n(place, expected, value, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)
    #endif
    """
    uint32_t acquire32 "musik_acquire"(uint32_t* place) noexcept
    uint64_t acquire "musik_acquire"(uint64_t* place) noexcept
    void release32 "musik_release"(uint32_t* place, uint32_t value) noexcept
    void release "musik_release"(uint64_t* place, uint64_t value) noexcept
    # If it fails, `expected` is given what was found.
    bint replace "musik_replace"(uint64_t* place, uint64_t* expected, uint64_t value) noexcept
