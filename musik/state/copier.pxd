cpdef bint is_immutable(object value) except -1
cpdef quick_copy(object value, object otherwise)
cpdef copy_of(object value)
