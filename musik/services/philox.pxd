from libc.stdint cimport uint32_t, uint64_t

cdef inline (uint64_t, uint64_t) block(uint64_t key, uint64_t stream, uint64_t counter) noexcept nogil:
    cdef uint32_t a = <uint32_t>counter, b = counter >> 32, c = <uint32_t>stream, d = stream >> 32
    cdef uint32_t low = <uint32_t>key, high = key >> 32
    cdef uint64_t left, right
    cdef int turn
    for turn in range(10):
        left, right = <uint64_t>a * 0xD2511F53U, <uint64_t>c * 0xCD9E8D57U
        a, b, c, d = <uint32_t>(right >> 32) ^ b ^ low, <uint32_t>right, <uint32_t>(left >> 32) ^ d ^ high, <uint32_t>left
        low += 0x9E3779B9U
        high += 0xBB67AE85U
    return (<uint64_t>b << 32 | a, <uint64_t>d << 32 | c)
