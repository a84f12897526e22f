"""Compiled twin of scout.py. Each turn takes each of four processes one step further along its chain of pointers."""

from cpython.object cimport PyObject

from musik.core.kernel cimport Kernel, Scout
from musik.core.message cimport Message
from musik.services.host cimport Host
from musik.services.speculation cimport TimeWarpHost
from musik.state cimport attributes

cdef extern from *:
    """
    #ifdef __GNUC__
    #define fetch(address, offset) __builtin_prefetch((char*)(address) + (offset))
    #else
    #define fetch(address, offset)
    #endif
    """
    void fetch(void* address, int offset)
    PyObject* PyList_GET_ITEM(object items, Py_ssize_t place)

cdef struct Sighting:
    PyObject* host  # borrowed, and read only while the kernel has it at `index`
    void* kind
    int index


cdef class HostScout(Scout):
    cdef Sighting near[4]
    cdef unsigned int turns

    cdef void foresee(self, list processes, int index) noexcept:
        cdef Sighting* seen = &self.near[self.turns & 3]
        cdef PyObject* host
        cdef attributes.Cells cells
        self.turns += 1
        if seen.kind != NULL and is_there(seen, processes) and (<Host>seen.host).inbox.size:
            fetch(<void*>(<Message><void*>((<Host>seen.host).inbox.items[0].address & ~<size_t>1)).data, 0)
        host = seen.host = PyList_GET_ITEM(processes, index)
        seen.index, seen.kind = index, NULL
        fetch(host, 0)
        fetch(host, 64)
        fetch(host, 128)

        seen = &self.near[(self.turns + 2) & 3]
        host = seen.host
        if host != NULL and seen.index < len(processes) and PyList_GET_ITEM(processes, seen.index) == host and isinstance(<object>host, Host):
            seen.kind = <void*>host.ob_type
            fetch(<void*>(<Host>host).inbox, 16)
            fetch(<void*>(<Host>host).process, -32)
            fetch(<void*>(<Host>host).process, 32)
            fetch(<void*>(<Host>host).process, 96)
            if isinstance(<object>host, TimeWarpHost):
                fetch(<void*>(<TimeWarpHost>host)._history, 16)
                fetch(<void*>(<TimeWarpHost>host)._history, 72)

        seen = &self.near[(self.turns + 1) & 3]
        host = seen.host
        if seen.kind != NULL and is_there(seen, processes):
            fetch((<Host>host).inbox.items, 0)
            fetch((<Host>host).inbox.items, 64)
            fetch((<Host>host).inbox.items, 128)
            if not (<Host>host)._traits.compiled:
                fetch(attributes.cells_of((<Host>host).process).first, 0)
            if isinstance(<object>host, TimeWarpHost):
                fetch((<TimeWarpHost>host)._history.steps + (<TimeWarpHost>host)._history.size, 0)

        seen = &self.near[self.turns & 3]
        if seen.kind != NULL and is_there(seen, processes) and (<Host>seen.host).inbox.size:
            fetch(<void*>(<Host>seen.host).inbox.items[0].address, 0)
            fetch(<void*>(<Host>seen.host).inbox.items[0].address, 64)


cdef inline bint is_there(Sighting* seen, list processes) noexcept:
    if seen.index >= len(processes) or PyList_GET_ITEM(processes, seen.index) != seen.host:
        return False
    return <void*>seen.host.ob_type == seen.kind
