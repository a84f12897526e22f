"""A report to LBTS as a record of fixed size, and the operator that combines two. reports.pyx is the compiled twin.

Counts are kept modulo 2**32. A rank's own may pass that, but the sums are of messages in transit, which cannot.
"""

from __future__ import annotations

import struct

from musik.core.lbts import Report

_RECORD = struct.Struct("=dqdqdqIII4xdq")
_COUNTS = 1 << 32

SIZE = _RECORD.size
OPERATOR = 0  # the address of `combine` as an MPI_User_function, where there is one


def write(report: Report, record: bytearray) -> None:
    counts = report.old_in_transit % _COUNTS, report.in_transit % _COUNTS, report.alarm
    _RECORD.pack_into(record, 0, *report.emittable, *report.sent, *report.committed, *counts, *report.horizon)


def read(record: bytearray, report: Report) -> None:
    word = _RECORD.unpack(record)
    report.emittable, report.sent, report.committed, report.horizon = word[0:2], word[2:4], word[4:6], word[9:11]
    report.old_in_transit, report.in_transit, report.alarm = word[6], word[7], bool(word[8])


def combine(incoming: bytearray | memoryview, total: bytearray | memoryview) -> None:
    """Leave in `total` the least of each instant, the sum of each count, and either alarm."""
    a, b = _RECORD.unpack(incoming), _RECORD.unpack(total)
    least = min(a[0:2], b[0:2]) + min(a[2:4], b[2:4]) + min(a[4:6], b[4:6])
    counts = (a[6] + b[6]) % _COUNTS, (a[7] + b[7]) % _COUNTS, a[8] | b[8]
    _RECORD.pack_into(total, 0, *least, *counts, *min(a[9:11], b[9:11]))
