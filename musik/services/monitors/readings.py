"""What one monitor has seen, as bytes. Ranks, checkpoints and run folders all use this form."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

_HEAD = struct.Struct("<IIq?q8d")  # the sizes of the name and of the buckets, which follow it; then the other fields
_BUCKET = struct.Struct("<id")


class Reading(NamedTuple):
    """The order of the fields is part of the format."""

    name: str
    buckets: bytes
    process: int  # -1 for none
    timed: bool  # whether it is a level's
    seen: int  # how many observations, or settings
    weight: float  # that again, or the time covered
    high: float  # the weighted sum is `high + low`
    low: float
    origin: float  # the first value
    shift: float  # the mean, less `origin`
    squares: float  # the weighted sum of squared distances from the mean
    least: float
    most: float

    def packed(self) -> bytes:
        name = self.name.encode(errors="surrogatepass")
        return b"".join([_HEAD.pack(len(name), len(self.buckets), *self[2:]), name, self.buckets])

    def weights(self) -> Iterator[tuple[int, float]]:
        """The key and the weight of each bucket."""
        return _BUCKET.iter_unpack(self.buckets)


def unpack(data: bytes) -> Iterator[Reading]:
    """Any number of readings, packed one after another."""
    place = 0
    while place < len(data):
        name_size, buckets_size, *fields = _HEAD.unpack_from(data, place)
        start = place + _HEAD.size
        middle = start + name_size
        place = middle + buckets_size
        yield Reading(data[start:middle].decode(errors="surrogatepass"), data[middle:place], *fields)


def value_of(key: int) -> float:
    """The value to which all in a bucket were rounded."""
    value: float = struct.unpack("<d", struct.pack("<Q", abs(key) << 46))[0]
    return -value if key < 0 else value
