from libc.stdint cimport uint32_t

from musik.core cimport instants
from musik.core.instants cimport instant_t
from musik.core.lbts cimport Report

# All that changes from round to round is in the first 64 bytes, which are one cache line.
cdef struct Record:
    instant_t emittable, sent, committed
    uint32_t old_in_transit, in_transit, alarm
    uint32_t round  # for the board alone
    instant_t horizon

cdef inline void store(Report report, Record* record) noexcept:
    """It leaves the round alone, and the horizon's line too if it can."""
    record.emittable, record.sent, record.committed = report.emittable, report.sent, report.committed
    record.old_in_transit, record.in_transit = <uint32_t>report.old_in_transit, <uint32_t>report.in_transit
    record.alarm = report.alarm
    if record.horizon[0] != report.horizon[0] or record.horizon[1] != report.horizon[1]:
        record.horizon = report.horizon

cdef inline void load(Record* record, Report report) noexcept:
    report.emittable, report.sent, report.committed = record.emittable, record.sent, record.committed
    report.old_in_transit, report.in_transit = record.old_in_transit, record.in_transit
    report.alarm, report.horizon = record.alarm, record.horizon

cdef inline void merge(Record* incoming, Record* total) noexcept:
    total.emittable = instants.earlier(total.emittable, incoming.emittable)
    total.sent = instants.earlier(total.sent, incoming.sent)
    total.committed = instants.earlier(total.committed, incoming.committed)
    total.horizon = instants.earlier(total.horizon, incoming.horizon)
    total.old_in_transit += incoming.old_in_transit
    total.in_transit += incoming.in_transit
    total.alarm |= incoming.alarm
