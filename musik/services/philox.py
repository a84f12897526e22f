"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). philox.pxd has it inline, for compiled callers."""

_WORD = 0xFFFFFFFF


def block(key: int, stream: int, counter: int) -> tuple[int, int]:
    """The two 64-bit words at one place in one stream."""
    words = (counter & _WORD, counter >> 32, stream & _WORD, stream >> 32)
    for turn in range(10):
        left, right = words[0] * 0xD2511F53, words[2] * 0xCD9E8D57
        words = (
            (right >> 32) ^ words[1] ^ ((key + turn * 0x9E3779B9) & _WORD),
            right & _WORD,
            (left >> 32) ^ words[3] ^ (((key >> 32) + turn * 0xBB67AE85) & _WORD),
            left & _WORD,
        )
    return words[1] << 32 | words[0], words[3] << 32 | words[2]
