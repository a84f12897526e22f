"""A histogram in which each value is rounded to seven significant bits. buckets.pyx is the compiled twin.

A bucket's key is the sign, the exponent and the first six bits of the fraction of a double, so it takes no logarithm
and is the same on every machine.
"""

from __future__ import annotations

import struct

_PAIR = struct.Struct("<id")


def key_of(value: float) -> int:
    (bits,) = struct.unpack("<Q", struct.pack("<d", abs(value)))
    key: int = (bits + (1 << 45)) >> 46
    return -key if value < 0 else key


class Buckets:
    def __init__(self) -> None:
        self.weights: dict[int, float] = {}

    def count_in(self, key: int, weight: float) -> None:
        self.add(key, weight)

    def add(self, key: int, weight: float) -> float:
        """Return the weight that the bucket had."""
        before = self.weights.get(key, 0.0)
        self.weights[key] = before + weight
        return before

    def put(self, key: int, weight: float) -> None:
        self.weights[key] = weight

    def packed(self) -> bytes:
        """The key and the weight of each bucket that has any, in order."""
        return b"".join([_PAIR.pack(*pair) for pair in sorted(self.weights.items()) if pair[1]])
