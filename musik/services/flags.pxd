cdef enum:
    RETRACTION = 1
    ANTI = 2
    MARKS = 3
    MUTABLE = 4
    FINAL = 8
    ECHO = 16
    SHARED = 32
    REFLECTOR = -2
    STOPPER = -3
