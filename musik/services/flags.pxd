cdef enum:
    RETRACTION = 1
    ANTI = 2
    PICKLED = 4
    FINAL = 8
    ECHO = 16
    REFLECTOR = -2
    STOPPER = -3
