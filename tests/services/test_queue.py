"""The order of a process's messages, held to a sorted list."""

from random import Random

import pytest

from musik.core import Message
from musik.services.event_list import EventList
from musik.services.phases import DELIVERY


@pytest.mark.parametrize("peak", [3, 20, 23, 26, 40, 400])  # a short queue is kept sorted, and a longer one is a heap
def test_messages_come_out_in_order_as_a_queue_grows_and_shrinks(peak):
    random, inbox, waiting, number = Random(peak), EventList(), [], 0
    for goal in (peak // 2, 1, peak, 2, peak, 0):
        while len(waiting) != goal:
            if not waiting or random.random() < (0.8 if len(waiting) < goal else 0.2):
                at, number = (float(random.randrange(4)), random.choice((DELIVERY, DELIVERY + 8))), number + 1
                key = at, random.randrange(2), random.randrange(2), number
                waiting = sorted([*waiting, key])
                assert inbox.put(Message(0, at, key[2], number, None, key[1])) == (key == waiting[0])
            else:
                first = waiting.pop(0)
                assert (inbox.earliest(), inbox.take_before(first[0])) == (first[0], None)
                message = inbox.take_before((first[0][0], first[0][1] + 1))
                assert (message.at, message.priority, message.source, message.number) == first
        assert inbox.size == goal
