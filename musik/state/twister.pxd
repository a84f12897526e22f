cpdef swap(object one, object other)
