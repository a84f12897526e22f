cdef enum:
    MEMBERSHIP = 0
    PUBLICATION = 1
    BIRTH = 2
    DELIVERY = 3
