"""An iterator that is rolled back, copied or stored goes on as a plain one would from the same place."""

import array
import gc
import io
import itertools as it
import operator
import pickle
import sys
import warnings
from collections import OrderedDict, deque
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from commands import succeed

import musik
from musik.state import copier, digest, forms, marks, pickling, plans, tape
from musik.state.iterators import known, table
from musik.state.iterators.layout import Layout
from musik.state.snapshot import Keeper
from musik.storage import archive

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning")
MOST = 8  # items that are looked at


def odd(number):
    return number % 2


def small(number):
    return number < 3


def nothing(*_):
    return None


def gappy(kind=dict):
    mapping = kind((key, key * key) for key in range(9))
    for key in 0, 3, 4, 8:
        del mapping[key]
    return mapping


def tees():
    one, other = it.tee(range(50, 61))
    return zip(one, it.islice(other, 2, None, 2), strict=False)


IN_PLACE = {
    "range": lambda: iter(range(2, 11, 3)),
    "range, reversed": lambda: reversed(range(3)),
    "range, to the limit": lambda: iter(range(sys.maxsize - 2, sys.maxsize)),
    "range, long": lambda: iter(range(2**70, 2**70 - 6, -2)),
    "range, too long to count": lambda: iter(range(2**70)),
    "list": lambda: iter([1, None, [2]]),
    "list, empty": lambda: iter([]),
    "list, reversed": lambda: reversed([1, None, [2]]),
    "tuple": lambda: iter((1, None, [2])),
    "str": lambda: iter("µs\U0001f3b5"),
    "str, ascii": lambda: iter("abc"),
    "bytes": lambda: iter(b"abc"),
    "bytearray": lambda: iter(bytearray(b"abc")),
    "array": lambda: iter(array.array("d", [0.5, 1, 2])),
    "NumPy array": lambda: iter(np.arange(3)),
    "callable": lambda: iter([None, 1, 2].pop, None),
    "reversed": lambda: reversed((1, None, 2)),
    "enumerate": lambda: enumerate("abc", -1),
    "enumerate, past the limit": lambda: enumerate("abcd", sys.maxsize - 1),
    "enumerate, long": lambda: enumerate("ab", -(2**70)),
    "zip": lambda: zip("abc", range(9), [1, 2, 3], strict=False),
    "zip, strict": lambda: zip("abc", "de", strict=True),
    "zip, of nothing": zip,
    "zip, of one source twice": lambda: zip(*[iter(range(7))] * 2, strict=False),
    "map": lambda: map(pow, [1, 2, 3], range(9)),
    "filter": lambda: filter(None, [1, 0, 2, 3]),
    "count": it.count,
    "count, past the limit": lambda: it.count(sys.maxsize - 2),
    "count, by fractions": lambda: it.count(1, Fraction(1, 3)),
    "count, by 1.0": lambda: it.count(0, 1.0),
    "repeat": lambda: it.repeat(None),
    "repeat, a few times": lambda: it.repeat([], 3),
    "cycle": lambda: it.cycle([1, None, 3]),
    "cycle, empty": lambda: it.cycle([]),
    "chain": lambda: it.chain("ab", [], range(2)),
    "chain, from an iterable": lambda: it.chain.from_iterable(map(range, range(4))),
    "islice": lambda: it.islice(range(99), 1, 8, 3),
    "accumulate": lambda: it.accumulate([1, 2, 3]),
    "accumulate, with a start": lambda: it.accumulate([1, 2, 3], operator.mul, initial=5),
    "accumulate, of None": lambda: it.accumulate([None, 2, 3], nothing),
    "compress": lambda: it.compress("abcde", [1, 0, 1, 1]),
    "dropwhile": lambda: it.dropwhile(small, [1, 4, 1, 5]),
    "takewhile": lambda: it.takewhile(small, [1, 2, 4, 1]),
    "filterfalse": lambda: it.filterfalse(odd, range(6)),
    "starmap": lambda: it.starmap(pow, [(2, 3), (3, 2)]),
    "zip_longest": lambda: it.zip_longest("a", range(3), [1, 2], fillvalue="-"),
    "zip_longest, of nothing": it.zip_longest,
    "pairwise": lambda: it.pairwise([1, None, 3, 4]),
    "product": lambda: it.product("ab", [1], range(3)),
    "product, of nothing": it.product,
    "product, empty": lambda: it.product("ab", ""),
    "permutations": lambda: it.permutations("abc", 2),
    "permutations, too long": lambda: it.permutations("a", 3),
    "permutations, of none": lambda: it.permutations("ab", 0),
    "combinations": lambda: it.combinations("abcd", 2),
    "combinations, too long": lambda: it.combinations("a", 3),
    "combinations, with replacement": lambda: it.combinations_with_replacement("abc", 2),
    "combinations, with replacement of nothing": lambda: it.combinations_with_replacement("", 2),
    "groupby": lambda: map(operator.itemgetter(0), it.groupby([None, None, 1, 2, 2])),
    "groups": lambda: it.chain.from_iterable(map(operator.itemgetter(1), it.groupby([1, 3, 2, 4, 6, 5], odd))),
    "tee": tees,
    "nested": lambda: enumerate(zip(it.cycle("ab"), filter(odd, it.chain([1, 2], range(5))), strict=False)),
}
if sys.version_info >= (3, 12):
    IN_PLACE["batched"] = lambda: it.batched(range(5), 2)
if sys.version_info >= (3, 13):
    IN_PLACE["batched, strict"] = lambda: it.batched(range(5), 2, strict=True)
if sys.version_info >= (3, 14):
    IN_PLACE["map, strict"] = lambda: map(pow, [1, 2, 3], [1, 2], strict=True)
REPLACED = {
    "set": lambda: iter({8, 16, 0, 3, 24} - {16}),
    "frozenset": lambda: iter(frozenset({8, 0, 3})),
    "deque": lambda: iter(deque([1, None, 3])),
    "deque, reversed": lambda: reversed(deque([1, None, 3])),
    **{
        f"{kind.__name__} {aspect}, {start.__name__}": lambda k=kind, a=aspect, s=start: s(getattr(gappy(k), a)())
        for kind, aspect, start in it.product((dict, OrderedDict), ("keys", "values", "items"), (iter, reversed))
    },
}
HOLDING_REPLACED = {"within others": lambda: it.zip_longest(map(pow, gappy(), {1, 2}), it.tee(deque("ab"))[0])}
EVERY = {**IN_PLACE, **REPLACED, **HOLDING_REPLACED}


def drawn(iterator, count=MOST):
    """What some calls give, even beyond the end. No item is kept, so a result tuple is free to be used again."""
    seen = []
    for _ in range(count):
        try:
            seen.append(repr(next(iterator)))
        except (StopIteration, ValueError, RuntimeError) as error:
            seen.append(type(error).__name__)
    return seen


def saved(**attributes):
    """An object with these attributes, and a function that rolls it back."""
    root = SimpleNamespace(**attributes)
    keeper = Keeper(root, (), frozenset(), None, True)
    snapshot = keeper.save_attributes()
    return root, lambda: keeper.restore_attributes(snapshot)


def copies(value):
    return copier.copy_of(value), tape.copy(value, None), pickling.loads(pickling.dumps(value))


def test_every_kind_has_a_layout_that_fits():
    layouts = table.layouts()
    assert {(each.name, each.type) for each in layouts if each.fits} == {(each.name, each.type) for each in layouts}
    assert all(known.of_kind(kind) for kind in vars(it).values() if hasattr(kind, "__next__"))


@pytest.mark.parametrize("name", EVERY)
def test_a_rollback_goes_back_to_any_place(name):
    expected = drawn(EVERY[name](), 2 * MOST)
    root = SimpleNamespace(iterator=(first := EVERY[name]()))
    keeper, snapshots = Keeper(root, (), frozenset(), None, True), []
    for _ in range(MOST + 1):
        snapshots.append(keeper.save_attributes())
        drawn(root.iterator, 1)
    for place in reversed(range(MOST + 1)):
        for count in 1, MOST:
            keeper.restore_attributes(snapshots[place])
            assert drawn(root.iterator, count) == expected[place : place + count]
    assert (root.iterator is first) == (name not in REPLACED)
    assert name not in IN_PLACE or not plans.plan_for(first).hooked


@pytest.mark.parametrize("name", EVERY)
def test_a_copy_goes_on_from_any_place(name):
    expected, iterator = drawn(EVERY[name](), 2 * MOST), EVERY[name]()
    for place in range(MOST + 1):
        for twin in copies(iterator):
            assert drawn(twin) == expected[place : place + MOST]
        assert drawn(iterator, 1) == [expected[place]]


def test_a_checkpoint_names_nothing_private_and_a_digest_sees_the_place():
    iterators = [make() for make in EVERY.values()]
    data = archive.dumps(iterators, archive.Needs())
    assert b"musik" not in data
    before = digest.digest(iterators)
    assert before == digest.digest([make() for make in EVERY.values()])
    assert list(map(drawn, archive.loads(data, {}))) == list(map(drawn, iterators))
    assert digest.digest(iterators) != before


def test_the_parts_on_a_tape_are_the_same_on_every_python():
    def parts(iterator, count):
        drawn(iterator, count)
        head, body = plans.plan_for(iterator).take(iterator)
        return *head, *["source" if hasattr(part, "__next__") else part for part in body]

    assert parts(iter(range(2, 11, 3)), 1) == ("range", range(5, 11, 3))
    assert parts(iter([7]), 1) == ("list", 1, [7])
    assert parts(iter([7]), 2) == ("list", -1, None)
    assert parts(iter(array.array("b", [7])), 0) == ("array", 0, array.array("b", [7]))
    assert parts(enumerate("ab", 2**70), 1) == ("enumerate", 2**70 + 1, "source")
    assert parts(it.count(), 2) == ("count", 2, 1)
    assert parts(map(abs, [1]), 0)[2:] == (abs, 0)
    assert parts(it.cycle("ab"), 1) == ("cycle", "source", ["a"], 0, 0)
    assert parts(it.cycle("ab"), 3) == ("cycle", None, ["a", "b"], 1, 0)
    assert parts(it.groupby("ab"), 1) == ("groupby", "source", None, ("a",), ("a",), ("a",))
    assert parts(it.zip_longest("", "ab"), 1) == ("zip_longest", 2, 2, 1, None, None, "source")
    assert parts(it.combinations("abc", 2), 2) == ("combinations", 2, ("a", "b", "c"), ("a", "c"), 2, 0, 0, 2)


@pytest.mark.parametrize("items", [[1, 2], bytearray([1, 2]), array.array("q", [1, 2])], ids=type)
def test_a_copy_runs_over_the_copy_of_its_sequence(items):
    iterator = iter(items)
    next(iterator)
    for one, twin_items, other in copies((iterator, items, enumerate(iterator))):
        twin_items.extend([3, 4])
        assert (next(one), next(other), list(one)) == (2, (0, 3), [4])
    assert list(iterator) == [2]


@pytest.mark.parametrize("start", [iter, reversed, enumerate, zip, it.cycle, it.zip_longest, lambda x: it.tee(x)[0]])
def test_a_list_may_lead_back_to_its_iterator(start):
    items = ["a", "b", "c"]
    items.insert(1, iterator := start(items))
    drawn(iterator, 3)
    twins = [*copies(iterator), *[twin[1] for twin in copies(items)]]
    expected = drawn(iterator, 1)
    assert [drawn(twin, 1) for twin in twins] == [expected] * 6


@pytest.mark.parametrize("start", [iter, reversed])
def test_a_dict_may_lead_back_to_its_iterator(start):
    mapping = gappy()
    mapping[5] = [iterator := start(mapping)]
    next(iterator)
    twins = [*copies(iterator), *[twin[5][0] for twin in copies(mapping)]]
    assert list(map(drawn, twins)) == [drawn(iterator)] * 6


@pytest.mark.parametrize("container", [deque([[], []]), OrderedDict({0: [], 1: []})], ids=type)
def test_other_containers_that_lead_back_roll_back_but_are_not_copied(container):
    container[0].append(iter(container))
    root, back = saved(container=container)
    list(container[0][0])
    back()
    with pytest.raises(TypeError, match="is held within it"):
        tape.copy(container, None)
    assert len(list(root.container[0][0])) == 2


@pytest.mark.parametrize("make", [gappy, lambda: gappy(OrderedDict), lambda: deque(range(200)), lambda: {8, 16, 0, 3}])
def test_an_iterator_goes_back_with_its_container(make):
    root, back = saved(iterator=iter(container := make()), container=container)
    next(root.iterator)
    root, back = saved(**vars(root))
    for _ in range(2):
        container.clear()
        back()
        assert list(root.iterator) == list(make())[1:]


def renew(mapping, key):
    mapping[key] = mapping.pop(key)


@pytest.mark.parametrize("start", [iter, reversed])
@pytest.mark.parametrize(
    ("make", "change"),
    [
        (gappy, dict.popitem),
        (gappy, lambda mapping: renew(mapping, 1)),
        (gappy, lambda mapping: renew(mapping, 6)),
        (lambda: gappy(OrderedDict), lambda mapping: renew(mapping, 1)),
        (lambda: deque("abc"), deque.rotate),
        (lambda: {1, 2, 3}, set.pop),
    ],
)
def test_an_iterator_whose_container_has_changed_fails_only_as_it_would_have(make, change, start):
    container = make()
    iterator = (iter if type(container) is set else start)(container)
    next(iterator)
    change(container)
    twins, (root, back) = copies(iterator), saved(iterator=iterator)
    expected = drawn(iterator)
    expected = expected[: expected.index("RuntimeError") + 1] if "RuntimeError" in expected else expected
    back()
    assert [drawn(twin, len(expected)) for twin in (*twins, root.iterator)] == [expected] * 4


def test_a_dict_may_have_another_size_between_two_steps():
    mapping = dict.fromkeys("abc")
    next(iterator := iter(mapping))
    mapping["z"] = None
    for twin_mapping, twin in copies((mapping, iterator)):
        del twin_mapping["z"]
        assert list(twin) == ["b", "c"]


def test_only_the_current_group_goes_on():
    groups = it.groupby("aabbbaa")
    stale, current = next(groups)[1], next(groups)[1]
    next(current)
    values = [*copies((groups, stale, current)), *[twin[::-1] for twin in copies((current, stale, groups))]]
    _, back = saved(state=(groups, stale, current))
    list(groups)
    back()
    for groups_, stale_, current_ in [*values, (groups, stale, current)]:
        assert (list(stale_), list(current_), [list(group) for _, group in groups_]) == ([], ["b", "b"], [["a", "a"]])


def test_tees_far_apart_keep_one_source():
    behind, ahead = it.tee(it.count())
    drawn(behind, 57), drawn(ahead, 130)
    twins, (_, back) = copies((behind, ahead)), saved(tees=(behind, ahead))
    drawn(behind, 300)
    back()
    for one, other in (*twins, (behind, ahead)):
        assert list(it.islice(other, 60)) == list(range(130, 190))
        assert list(it.islice(one, 200)) == list(range(57, 257))


def test_a_tee_left_out_of_a_rollback_cannot_crash():
    inside, outside = it.tee(map(float, it.count()))
    _, back = saved(tee=inside)
    drawn(outside, 20)
    back()
    drawn(outside, 70), gc.collect(), drawn(inside, 70)


@pytest.mark.parametrize("name", ["enumerate", "zip", "zip_longest", "pairwise", "product", "permutations"])
def test_a_result_that_a_snapshot_holds_is_not_used_again(name):
    iterator = IN_PLACE[name]()
    root, back = saved(iterator=iterator, last=next(iterator))
    expected, root.last = repr(root.last), None
    drawn(iterator)
    back()
    assert repr(root.last) == expected


def test_reference_counts_are_stable():
    item = SimpleNamespace()
    items = [item] * 4
    starts = iter, reversed, enumerate, zip, it.cycle, it.chain, it.pairwise, it.zip_longest, it.product, it.groupby
    iterators = [*[start(items) for start in starts], *it.tee(items), it.accumulate(items, nothing), it.repeat(item)]
    for iterator in iterators:
        next(iterator)
    _, back = saved(iterators=iterators)
    counts = []
    for _ in range(30):
        for iterator in iterators + tape.copy(iterators, lambda part: part is item or part is items):
            deque(it.islice(iterator, 6), 0)
        back()
        counts.append((sys.getrefcount(item), sys.getrefcount(items), *map(sys.getrefcount, iterators)))
    assert len(set(counts[1:])) == 1


@pytest.mark.parametrize(
    ("name", "place", "part"),
    [
        ("list", 0, -2),
        ("list", 0, 2**63),
        ("list", 0, 1.0),
        ("list", 1, (1, 2)),
        ("str, ascii", 1, "µ"),
        ("array", 1, [1]),
        ("callable", 1, ()),
        ("enumerate", 1, [1]),
        ("zip", 0, (iter(()),)),
        ("map", 0, ([],)),
        ("filter", 1, None),
        ("zip_longest", 0, 4),
        ("zip_longest", 3, []),
        ("product", 1, ()),
        ("product", 3, 2),
        ("product", 0, ("ab", "c", "d")),
        ("permutations", 4, 3),
        ("permutations", 7, 0),
        ("combinations", 4, 3),
        ("combinations", 2, 3),
        ("combinations, with replacement", 5, -1),
    ],
)
def test_parts_that_could_crash_are_refused(name, place, part):
    next(iterator := IN_PLACE[name]())
    plan = plans.plan_for(iterator)
    head, body = plan.take(iterator)
    twin = plan.make(head)
    with pytest.raises((ValueError, TypeError)):
        plan.fill(twin, (*body[:place], part, *body[place + 1 :]))
    drawn(twin)


def test_a_place_beyond_what_was_read_is_refused():
    cycle, (tee,) = it.cycle("ab"), it.tee("ab", 1)
    block = plans.plan_for(tee).body(tee)[0]
    for thing, body in (cycle, (None, ["a"], 1, 0)), (tee, (block, 1)), (block, (cycle, 58, 0, None, *range(58))):
        for plan in plans.plan_for(thing), plans.plan_for(thing).saving:
            with pytest.raises(ValueError, match="not the parts"):
                plan.fill(thing, body)


@pytest.mark.parametrize(
    "declaration", ["size index", "size index, list items, size more", "list items, size index", "int index, int items"]
)
def test_a_wrong_declaration_does_not_fit(declaration):
    assert not Layout("list", declaration, known.named("list").sample).fits


def test_a_subclass_or_an_unknown_layout_is_left_to_pickle(monkeypatch):
    class Numbered(enumerate):
        pass

    assert type(plans.plan_for(Numbered("ab"))) is forms.Reduced
    data = pickling.dumps(reversed("ab"))
    monkeypatch.setattr(known, "of_kind", lambda kind: None)
    plans.forget()
    try:
        root, back = saved(iterator=enumerate("ab"))
        list(root.iterator)
        back()
        assert plans.plan_for(root.iterator).hooked and list(root.iterator) == [(0, "a"), (1, "b")]
        with pytest.raises(TypeError, match="on this Python"):
            pickling.loads(data)
    finally:
        plans.forget()


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="itertools has no pickling")
def test_a_cycle_from_an_old_pickle_is_copied():
    drawn(cycle := it.cycle("abc"), 4)
    with warnings.catch_warnings(action="ignore"):
        cycle = pickle.loads(pickle.dumps(cycle))
    assert list(map(drawn, copies(cycle))) == [drawn(cycle)] * 3


@pytest.mark.parametrize("name", ["range", "list", "count", "zip", "zip_longest", "product", "tee", "deque", "nested"])
def test_a_mark_shows_each_step(name):
    iterator = EVERY[name]()
    for _ in range(3):
        before = marks.mark(iterator)
        assert marks.mark(iterator) == before
        next(iterator)
        assert marks.mark(iterator) != before


def test_an_iterator_stays_itself_when_its_source_is_replaced():
    root, back = saved(lines=(lines := enumerate(io.StringIO("a\nb\n"))))
    list(lines)
    back()
    assert root.lines is lines and list(lines) == [(0, "a\n"), (1, "b\n")]


def test_importing_musik_loads_no_table(pytestconfig):
    late = {"musik.state.iterators.table", "musik.state.iterators.raw", *["ctypes"] * musik.COMPILED}
    succeed([sys.executable, "-c", f"import sys, musik; assert not {late} & set(sys.modules)"], pytestconfig.rootpath)
