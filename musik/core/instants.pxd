from libc.math cimport INFINITY

ctypedef (double, long long) instant_t

cdef inline instant_t never() noexcept:
    return (INFINITY, 0)

cdef inline instant_t at_once() noexcept:
    return (-INFINITY, 0)

cdef inline bint before(instant_t a, instant_t b) noexcept:
    return a[0] < b[0] or (a[0] == b[0] and a[1] < b[1])

cdef inline instant_t earlier(instant_t a, instant_t b) noexcept:
    return a if before(a, b) else b

cdef inline instant_t start_of(double time) noexcept:
    return (time, 0)

cdef inline instant_t just_after(instant_t instant) noexcept:
    return (instant[0], instant[1] + 1)

cdef inline long long step_of(instant_t instant) noexcept:
    return instant[1] >> 2

cdef inline int phase_of(instant_t instant) noexcept:
    return instant[1] & 3

cdef inline instant_t in_phase(instant_t instant, int phase) noexcept:
    return (instant[0], (instant[1] & ~3) + phase)

cdef inline instant_t arrival(instant_t now, double delay) noexcept:
    cdef double time = now[0] + delay
    if time > now[0] or time == INFINITY:
        return (time, 0)
    return (now[0], (now[1] | 3) + 1)
