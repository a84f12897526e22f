"""The heap, held to a dict and to its twin."""

import math
import sys
from random import Random

import pytest
from tiny import source_of

from musik.core import NEVER
from musik.core.heap import Heap


@pytest.mark.parametrize("size", [1, 5, 40, 400])
@pytest.mark.parametrize("burst", [1, 6, 100])  # moves between two readings, which decides how the heap repairs itself
def test_the_heap_agrees_with_a_dict_and_takes_the_same_turns_as_its_twin(size, burst):
    random, keys = Random(size + burst), {}
    heap, twin = Heap(), source_of(sys.modules[Heap.__module__]).Heap()

    def move(index, key):
        keys[index] = key
        heap.move(index, key)
        twin.move(index, key)

    def instant():
        return random.choice([NEVER, (random.random() * 9, 0), (float(random.randrange(9)), random.randrange(3))])

    for _ in range(150):
        for _ in range(random.randint(0, burst)):
            move(random.randrange(size), (-math.inf, 0) if random.random() < 0.01 else instant())
        if random.randrange(2):
            assert heap.least() == min(keys.values(), default=NEVER)
        else:
            limit = instant()
            for _ in range(random.randint(1, burst)):
                index = heap.next_before(limit)
                assert index == twin.next_before(limit)
                if index < 0:
                    assert min(keys.values(), default=NEVER) >= limit
                    break
                assert keys[index] < limit
                move(index, instant())
