"""Reading an object's attributes without making it a dict."""

import sys

from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import source_of

import musik
from musik.state import attributes


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 45), st.booleans()), max_size=80), st.sampled_from([object, musik.SimProcess]))
def test_attributes_are_read_as_vars_has_them(changes, base):
    kind = type("Thing", (base,), {})
    kind().z = kind().a3 = 0  # other instances give the class its shared names in another order
    thing, expected = kind(), {}
    for value, (number, deleting) in enumerate(changes):
        name = f"a{number}"
        if deleting and name in expected:
            delattr(thing, name)
            del expected[name]
        else:
            setattr(thing, name, value)
            expected[name] = value
        assert list(attributes.as_dict(attributes.pairs(thing, (), None)).items()) == list(expected.items())
    assert list(vars(thing).items()) == list(expected.items())
    assert attributes.pairs(thing, (), None) == source_of(attributes).pairs(thing, (), None)
    assert not attributes.is_inline(thing)


def test_a_kept_method_follows_its_class_and_its_instance():
    class Thing:
        def act(self, x):
            return "first", x

    class Other:
        def act(self, x):
            return "other", x

    method, thing, twin, turncoat = attributes.Method("act"), Thing(), Thing(), Thing()
    assert [method.call(thing, x) for x in (1, 2)] == [("first", 1), ("first", 2)]
    Thing.act = lambda self, x: ("second", x)
    assert method.call(thing, 3) == ("second", 3)
    turncoat.__class__ = Other
    assert (method.call(turncoat, 4), method.call(thing, 4)) == (("other", 4), ("second", 4))
    thing.act = lambda x: ("own", x)
    assert (method.call(thing, 5), method.call(twin, 5)) == (("own", 5), ("second", 5))
    Thing.act = staticmethod(lambda x: ("static", x))
    assert method.call(twin, 6) == ("static", 6)


def test_saving_gives_no_process_a_dict():
    class Counter(musik.SimProcess):
        lookahead, seen = 0.0, 0

        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            self.seen += 1
            self.send(self.rng.randrange(8), self.rng.random())

        def result(self):
            return attributes.is_inline(self)

    model = musik.Model()
    model.add_many(8, lambda _: Counter())
    result = musik.run(model, 50, ranks=2, transport="simulated", sync="optimistic")
    assert result.stats.rolled_back > 0
    assert set(result.values.values()) == {musik.COMPILED and sys.version_info < (3, 13)}
