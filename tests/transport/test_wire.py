"""The wire format, in both forms."""

from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import source_of

from musik.core import Message
from musik.state.constants import Constants
from musik.transport import wire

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
            bundle = writer.pack(epoch, messages, Constants())
            for data in (bundle, bytearray(bundle)):
                assert (reader.epoch_of(data), fields(reader.unpack(data, Constants()))) == (epoch, fields(messages))
            for message in messages:
                promise = writer.pack_promise(message.at)
                assert reader.epoch_of(promise) < 0 and reader.unpack_promise(promise) == message.at
    assert fields([message.copy() for message in messages]) == fields(messages)
