cpdef code_of(object thing)
cpdef space_of(object thing)
cpdef tuple read(object thing, object first)
cpdef write(object thing, object function, tuple contents)
cpdef void arm(object thing, bint on) noexcept
