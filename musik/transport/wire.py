"""The wire format of a bundle: a count, a fixed record for each message, and one pickled tape of all the payloads.

So a bundle names each class, field and member of an enum once, however many of its events use it.

wire.pyx is the compiled twin. All ranks of a run are taken to have the same byte order.
"""

from __future__ import annotations

import struct

from musik.core.message import Message
from musik.state import pickling
from musik.state.constants import Constants

_COUNT = struct.Struct("=q")
_RECORD = struct.Struct("=dqqqqqii")


def pack(messages: list[Message], constants: Constants) -> bytes:
    records = [_RECORD.pack(*m.at, m.to, m.source, m.number, m.serial, m.priority, m.flags) for m in messages]
    payloads = [message.data for message in messages]
    tail = pickling.dumps(payloads, constants) if any(data is not None for data in payloads) else b""
    return b"".join([_COUNT.pack(len(messages)), *records, tail])


def unpack(bundle: bytes | memoryview, constants: Constants) -> list[Message]:
    (count,) = _COUNT.unpack_from(bundle)
    end = _COUNT.size + count * _RECORD.size
    payloads = pickling.loads(bundle[end:], constants) if len(bundle) > end else [None] * count
    return [
        Message(to, (time, tick), source, number, data, priority, flags, serial)
        for (time, tick, to, source, number, serial, priority, flags), data in zip(
            _RECORD.iter_unpack(bundle[_COUNT.size : end]), payloads, strict=True
        )
    ]
