"""The wire format of a bundle: a count, a fixed record for each message, and one pickle of all the payloads.

wire.pyx is the compiled twin. All ranks of a run are taken to have the same byte order.
"""

from __future__ import annotations

import struct

from musik.core.message import Message
from musik.transport import pickling

_COUNT = struct.Struct("=q")
_RECORD = struct.Struct("=dqqqqqii")


def pack(messages: list[Message]) -> bytes:
    records = [_RECORD.pack(*m.at, m.to, m.source, m.number, m.serial, m.priority, m.flags) for m in messages]
    payloads = [message.data for message in messages]
    tail = pickling.dumps(payloads) if any(data is not None for data in payloads) else b""
    return b"".join([_COUNT.pack(len(messages)), *records, tail])


def unpack(bundle: bytes | memoryview) -> list[Message]:
    (count,) = _COUNT.unpack_from(bundle)
    end = _COUNT.size + count * _RECORD.size
    payloads = pickling.loads(bundle[end:]) if len(bundle) > end else [None] * count
    return [
        Message(to, (time, tick), source, number, data, priority, flags, serial)
        for (time, tick, to, source, number, serial, priority, flags), data in zip(
            _RECORD.iter_unpack(bundle[_COUNT.size : end]), payloads, strict=True
        )
    ]
