cdef enum:
    RETRACTION = 1
    ANTI = 2
    MUTABLE = 4
    FINAL = 8
    ECHO = 16
    SHARED = 32
    REFLECTOR = -2
    STOPPER = -3
