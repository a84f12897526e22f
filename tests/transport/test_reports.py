"""The operator of the reduction, in both forms, against Python's own min and sum."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import source_of

from musik.core.lbts import Report
from musik.transport import reports

INSTANTS = ("emittable", "sent", "committed", "horizon")
COUNTS = ("old_in_transit", "in_transit")
INSTANT = st.tuples(st.sampled_from((-math.inf, 0.0, 1.5, math.inf)), st.sampled_from((0, 1, 2**40)))
SAYINGS = st.fixed_dictionaries(
    dict.fromkeys(INSTANTS, INSTANT) | dict.fromkeys(COUNTS, st.integers(-(2**40), 2**40)) | {"alarm": st.booleans()}
)


@pytest.mark.parametrize("form", [reports, source_of(reports)], ids=["imported", "source"])
@settings(max_examples=40)
@given(st.lists(SAYINGS, min_size=1, max_size=4))
def test_reports_combine_to_the_least_of_each_instant_and_the_sum_of_each_count(form, sayings):
    records, report = [bytearray(form.SIZE) for _ in sayings], Report()
    for saying, record in zip(sayings, records, strict=True):
        for name, value in saying.items():
            setattr(report, name, value)
        reports.write(report, record)
    for record in records[1:]:
        form.combine(record, records[0])
    form.read(records[0], outcome := Report())
    assert {name: getattr(outcome, name) for name in sayings[0]} == {
        **{name: min(saying[name] for saying in sayings) for name in INSTANTS},
        **{name: sum(saying[name] for saying in sayings) % 2**32 for name in COUNTS},
        "alarm": any(saying["alarm"] for saying in sayings),
    }
