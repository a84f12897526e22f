"""The future event list, held to a sorted list; and events."""

import pickle
import sys
from random import Random

import pytest

import musik
from musik.core import NEVER, Message
from musik.services import flags


def order_of(message):
    return message.at, message.priority, message.source, message.number


@pytest.mark.parametrize("size", [3, 60, 1500])
@pytest.mark.parametrize("seed", range(3))
def test_the_inbox_gives_in_order_what_was_neither_cancelled_nor_retracted(size, seed):
    random, inbox, standing = Random(seed), musik.Inbox(), []
    serials = iter(range(1, 10**9))

    def put(message, kind=0):
        message = message.copy()
        message.flags = kind | (message.flags & flags.RETRACTION if kind == flags.ANTI else 0)
        message.serial = message.serial if kind == flags.ANTI else next(serials)
        inbox.put(message)
        return message

    def take():
        while inbox.earliest() < NEVER:
            if (message := inbox.take()) is not None:
                return message.data
        return None

    for phase in range(3):
        for number in range(phase * size, (phase + 1) * size):
            at = (phase + random.choice([0.0, 1.0, random.random()]), random.choice([3, 7]))
            priority, source = random.choice([-(2**31), 0, 2**31 - 1]), random.choice([-1, 0, 2**63 - 1])
            event, fate = put(Message(0, at, source, number, number, priority)), random.randrange(8)
            if fate in (0, 1):
                put(event, flags.ANTI)
            if fate in (2, 3):
                put(event, flags.RETRACTION | (flags.FINAL if fate == 2 else 0))
            if fate == 4:
                put(put(event, flags.RETRACTION), flags.ANTI)
            if fate == 1:
                put(event)
            if fate not in (0, 2, 3):
                standing.append(event)
        standing.sort(key=order_of)
        count = len(standing) // 2 if phase < 2 else len(standing)
        assert [take() for _ in range(count)] == [message.data for message in standing[:count]]
        del standing[:count]
    assert (take(), inbox.earliest()) == (None, NEVER)


def test_the_inbox_neither_leaks_a_message_nor_lets_go_too_soon():
    message, inbox = Message(0, (1.0, 3), 0, 0), musik.Inbox()
    before = sys.getrefcount(message)
    for _ in range(3):
        inbox.put(message)
    inbox.take()
    assert sys.getrefcount(message) == before + 2
    del inbox
    assert sys.getrefcount(message) == before


def test_an_event_can_be_built_shown_and_pickled():
    event = musik.Event(1.5, 2, priority=-1, data=[3])
    event.memo = event.data
    twin = pickle.loads(pickle.dumps(event))
    assert repr(twin) == "Event(time=1.5, source=2, priority=-1, data=[3])"
    assert twin.memo is twin.data


def test_an_inbox_can_be_read_and_emptied_in_groups():
    def filled():
        inbox = musik.Inbox()
        for number, kind in ((0, 0), (0, flags.RETRACTION), (1, 0)):
            inbox.put(Message(0, (1.0 + number, 3), 0, number, flags=kind))
        return inbox

    assert (filled().first_event().number, filled().prune(), len(filled().take_retracted())) == (1, 0, 2)
    assert [[message.number for message in group] for group in filled().drain()] == [[0, 0], [1]]
    with pytest.raises(IndexError, match="empty"):
        musik.Inbox().take_first()
