cpdef bint is_inline(object thing) noexcept
cpdef tuple pairs(object thing)
cpdef dict as_dict(tuple flat)
