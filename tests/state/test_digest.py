"""A digest tells values apart, and is the same for like ones."""

import sys
import types

import pytest

from musik.state.digest import digest, small_digest


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (1, 1.0),
        (0.0, -0.0),
        ([1, 2], [2, 1]),
        ({1: 2}, {1: 3}),
        ({1}, {2}),
        (lambda: 1, lambda: 2),
        (min, max),
        (int, str),
    ],
)
def test_a_digest_tells_values_apart(first, second):
    assert digest([sys.stdout, first]) != digest([sys.stdout, second])


def test_a_digest_sees_the_last_part_of_a_large_value():
    def table(last):
        return [{"tags": {n, "tag"}, "at": types.SimpleNamespace(x=last if n == 8999 else 0)} for n in range(9000)]

    assert small_digest(table(1)) is None
    assert digest(table(1)) == digest(table(1)) != digest(table(2))


def test_a_digest_ignores_the_order_of_a_set_and_has_a_limit():
    assert list({0, 8}) != list({8, 0})
    assert digest({0, 8}) == digest({8, 0})
    assert small_digest(list(range(100)), 50) is None
