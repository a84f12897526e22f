"""A rollback changes only those parts of a list or a dict that differ, and the container stays itself."""

from types import SimpleNamespace

import pytest

from musik.state.plans import plan_for
from musik.state.snapshot import Keeper


def reorder(table):
    table["a"] = table.pop("a")


def overwrite_and_rename(table):
    table["a"], table["z"] = 9, table.pop("c")


def equal_key(table):
    table[1.0] = table.pop(1)


LIST, DICT = [1, "two", (3,), None], {"a": 1, "b": "two", "c": None}
CHANGES = {  # how it starts, the change, and whether that can be mended
    "list untouched": (LIST, len, True),
    "list item": (LIST, lambda row: row.__setitem__(3, []), True),
    "list equal item": (LIST, lambda row: row.__setitem__(0, True), True),
    "list reversed": (LIST, list.reverse, True),
    "list longer": (LIST, lambda row: row.append(5), False),
    "list shorter": (LIST, list.pop, False),
    "dict value": (DICT, lambda table: table.update(a=True, c=[]), True),
    "dict longer": (DICT, lambda table: table.update(d=4), False),
    "dict shorter": (DICT, dict.popitem, False),
    "dict reordered": (DICT, reorder, False),
    "dict renamed": (DICT, overwrite_and_rename, False),
    "dict equal key": ({0: 0, 1: 1}, equal_key, False),
}
every_change = pytest.mark.parametrize(("start", "change", "mendable"), CHANGES.values(), ids=CHANGES)


@every_change
def test_a_container_is_mended_only_if_its_shape_is_as_it_was(start, change, mendable):
    thing = start.copy()
    plan = plan_for(thing).saving
    body = plan.body(thing)
    change(thing)
    assert plan.mend(thing, body) == mendable
    assert (repr(thing) == repr(start)) == mendable


@every_change
def test_one_snapshot_restores_a_container_in_place_again_and_again(start, change, mendable):
    thing = start.copy()
    root = SimpleNamespace(thing=thing, holder=[thing])
    keeper = Keeper(root, (), frozenset(), None, True)
    saved = keeper.save_attributes()
    for _ in range(2):
        change(thing)
        root.holder[0] = thing.copy()
        keeper.restore_attributes(saved)
        assert repr(thing) == repr(start)
        assert root.thing is root.holder[0] is thing
