"""The wire format, in both forms."""

import enum
from dataclasses import dataclass

from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import source_of

from musik.core import Message
from musik.state.constants import Constants
from musik.transport import wire
from musik.transport.vocabulary import Vocabulary

WIRES = (wire, source_of(wire))
LONG, SHORT = st.integers(-(2**63), 2**63 - 1), st.integers(-(2**31), 2**31 - 1)
PAYLOADS = st.none() | st.integers() | st.binary(max_size=9) | st.tuples(st.text("aµ\0", max_size=3), st.booleans())
MESSAGES = st.builds(
    Message, LONG, st.tuples(st.floats(0), LONG), LONG, LONG, PAYLOADS, SHORT, st.integers(0, 31), LONG
)


@settings(max_examples=40)
@given(st.lists(MESSAGES, max_size=4), st.integers(0, 2**63 - 1))
def test_the_wire_loses_nothing_and_both_forms_read_each_other(messages, epoch):
    def fields(found):
        return [(m.to, m.at, m.priority, m.source, m.number, m.serial, m.flags, repr(m.data)) for m in found]

    for writer in WIRES:
        for reader in WIRES:
            bundle = writer.pack(epoch, messages, Vocabulary(Constants()))
            for data in (bundle, bytearray(bundle)):
                unpacked = reader.unpack(data, Vocabulary(Constants()))
                assert (reader.epoch_of(data), fields(unpacked)) == (epoch, fields(messages))
            for message in messages:
                promise = writer.pack_promise(message.at)
                assert reader.epoch_of(promise) < 0 and reader.unpack_promise(promise) == message.at
    assert fields([message.copy() for message in messages]) == fields(messages)


class Colour(enum.Enum):
    RED = 1
    GREEN = 2


@dataclass
class Crate:
    colour: Colour
    contents: list


Many = enum.Enum("Many", [f"M{number}" for number in range(4200)], module=__name__)  # more than a link has words for


def link():
    """A function that sends payloads over one link, and returns the bytes and what arrives."""
    near, far = Vocabulary(Constants()), Vocabulary(Constants())

    def send(*payloads):
        data = wire.pack(0, [Message(0, (1.0, 0), 1, 0, payload) for payload in payloads], near)
        return data, [message.data for message in wire.unpack(data, far)]

    return send


def test_a_link_names_each_class_once():
    send = link()
    bundles = [
        ([Crate(Colour.RED, [0]), [0], [[1]]], {b"Crate", b"Colour"}),  # lists like those that stand for words
        ([None], set()),
        ([Crate(Colour.RED, [Crate(Colour.RED, [])]), Colour.RED], set()),
        ([Colour.GREEN, Crate], {b"Crate", b"Colour"}),
        ([Crate, Crate(Colour.GREEN, [Colour.RED])], set()),
    ]
    for payloads, named in bundles:
        data, arrived = send(*payloads)
        assert arrived == payloads  # a member of an enum equals only itself
        assert {name for name in (b"Crate", b"Colour") if name in data} == named


def test_what_a_link_has_no_more_words_for_is_sent_every_time():
    send, members = link(), list(Many)
    assert send(*members)[1] == members
    for payload, name, spelt in [(members[0], b"Many", False), (members[-1], b"Many", True)] + 2 * [
        (Crate(Colour.RED, [members[7]]), b"Crate", True)
    ]:
        data, arrived = send(payload)
        assert (arrived, name in data) == ([payload], spelt)
