cimport cython

from musik.state cimport attributes, identities, plans
from musik.state.frames cimport access
from musik.state.identities cimport IdentityMap
from musik.state.plan cimport Plan

@cython.locals(seen=IdentityMap, plan=Plan, place=Py_ssize_t, found=list, work=list)
cpdef list within(tuple parts, object kept, bint noted=*)
cpdef arm(object generators, bint on)
cpdef bint is_frame(object thing) noexcept
