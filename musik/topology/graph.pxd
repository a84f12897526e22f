from musik.topology cimport base

cdef list _adjacency(size, edges, directed)
