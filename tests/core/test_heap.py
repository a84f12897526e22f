"""The heap, in both forms, held to a dict."""

import math
import sys
from random import Random

import pytest
from tiny import source_of

from musik.core import NEVER
from musik.core.heap import Heap

both_forms = pytest.mark.parametrize("form", [Heap, source_of(sys.modules[Heap.__module__]).Heap], ids=["used", "twin"])


def scattered(random):
    return random.choice([NEVER, (random.random() * 9, 0), (float(random.randrange(9)), random.randrange(3))])


def nearly_equal(random):
    """The compiled form compares only the leading bits of two times, unless those tie."""
    base = random.choice((0.0, 1.0, 1e300))
    return (-0.0 if random.random() < 0.05 else base + random.randrange(600) * math.ulp(base)), random.randrange(2)


@both_forms
@pytest.mark.parametrize("instant", [scattered, nearly_equal])
@pytest.mark.parametrize("size", [1, 5, 40, 400])
@pytest.mark.parametrize("burst", [1, 6, 100])  # moves between two readings, which decides how the heap repairs itself
def test_the_heap_agrees_with_a_dict(form, instant, size, burst):
    random, keys, heap = Random(size + burst), {}, form()

    def move(index, key):
        keys[index] = key
        heap.move(index, key)
        assert heap.key(index) == key

    for turn in range(80):
        for _ in range(random.randint(0, burst)):  # ever higher indices, so that it grows while it is in use
            index = random.randrange(min(size, 1 + turn * size // 50))
            move(index, (-math.inf, 0) if random.random() < 0.01 else instant(random))
        if random.randrange(2):
            least = min(keys.values(), default=NEVER)
            assert heap.least() == least
            assert least == NEVER or keys[heap.first] == least
        else:
            limit = instant(random)
            for _ in range(random.randint(1, burst)):
                index = heap.next_before(limit)
                if index < 0:
                    assert min(keys.values(), default=NEVER) >= limit
                    break
                assert keys[index] < limit
                move(index, instant(random))


@both_forms
@pytest.mark.parametrize("size", [2, 17, 300])
def test_times_that_differ_only_in_their_last_bits_come_out_in_order(form, size):
    heap, order = form(), Random(size).sample(range(size), size)
    for place, index in enumerate(order):
        heap.move(index, (1.0 + place * math.ulp(1.0), 0))
    for place, index in enumerate(order):
        assert (heap.least(), heap.first) == ((1.0 + place * math.ulp(1.0), 0), index)
        heap.move(index, NEVER)
    assert (heap.least(), heap.next_before(NEVER), heap.key(10 * size)) == (NEVER, -1, NEVER)
