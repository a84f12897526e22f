"""A class with pickling of its own is copied by it, unless a library wrote that only to list the fields."""

import sys
from dataclasses import dataclass
from unittest import mock

import attrs
import pydantic
import pytest
from commands import script, succeed
from tiny import Script, everywhere, failure, model_of, simulated

import musik
from musik.state import copier


@dataclass
class Crate:
    items: list


class Counted:
    """Counts the times that it has been taken apart, and put together."""

    out = back = 0

    def __getstate__(self):
        return {"out": self.out + 1, "back": self.back}

    def __setstate__(self, state):
        self.out, self.back = state["out"], state["back"] + 1


class Replaced:
    def __reduce__(self):
        return Crate, (["reduced"],)


class Ignored:
    def __deepcopy__(self, memo):
        raise AssertionError("pickle never asked")

    def __setattr__(self, name, value):
        vars(self)[name] = value + 1


class Stepped:
    __slots__ = ("n",)

    def __setattr__(self, name, value):
        object.__setattr__(self, name, value + 1)


@everywhere
def test_a_class_with_hooks_is_copied_as_by_one_pickle(layout):
    def start(self):
        ignored, stepped = Ignored(), Stepped()
        ignored.n = stepped.n = 0
        for data in (Counted(), Replaced(), ignored, stepped):
            self.send(0, 1.0, [data])

    def react(self, event):
        (data,) = event.data
        self.log[-1] = data.n if type(data) is Stepped else vars(data)

    result = musik.run(model_of(Script(react=react), Script(start)), **layout)
    assert result.values[0] == [{"out": 1, "back": 1}, {"items": ["reduced"]}, {"n": 1}, 2]


@attrs.define(on_setattr=attrs.setters.convert)
class Doubled:
    n: int = attrs.field(converter=lambda n: 2 * n)
    items: list = attrs.Factory(list)


class Modelled(pydantic.BaseModel, extra="allow", validate_assignment=True):
    n: int = 0
    items: list = []
    _secret: list = pydantic.PrivateAttr(default_factory=list)


def test_the_hooks_that_libraries_give_to_records_need_not_run():
    doubled, modelled = Doubled(1, [2]), Modelled(items=[2], more=[3])
    modelled._secret.append(4)
    twin = copier.quick_copy(doubled, None)
    assert (twin.n, twin.items) == (2, [2]) and twin.items is not doubled.items
    twin = copier.quick_copy(modelled, None)
    assert twin.model_dump(exclude_unset=True) == {"items": [2], "more": [3]} and twin._secret == [4]
    twin.n = 5
    twin._secret.clear()
    twin.more.clear()
    assert (modelled.model_fields_set, modelled._secret, modelled.more) == ({"items", "more"}, [4], [3])


@attrs.define(getstate_setstate=False)
class CountedAttrs(Counted):
    pass


@dataclass
class CountedRecord:
    out = back = 0
    __getstate__, __setstate__ = Counted.__getstate__, Counted.__setstate__


class CountedModel(pydantic.BaseModel):
    out: int = 0
    back: int = 1

    def __getstate__(self):
        return {**super().__getstate__(), "__dict__": {"out": self.out + 1, "back": self.back}}


@pytest.mark.parametrize("kind", [CountedAttrs, CountedRecord, CountedModel])
def test_a_record_with_hooks_of_its_own_keeps_them(kind):
    twin = copier.copy_of(kind())
    assert (twin.out, twin.back) == (1, 1)


class Refusal(Exception):
    def __init__(self, *, code):
        self.code = code

    def __reduce__(self):
        return Refusal, (self.code,)


@everywhere
def test_a_payload_that_cannot_be_rebuilt_names_its_sender(layout):
    model = model_of(Script(), Script(lambda self: self.send(0, 1.0, Refusal(code=1))))
    assert "the payload from 1 cannot be rebuilt (TypeError" in str(failure(model, **layout))


SCRIPT = """
    import enum, functools, musik

    class Mode(enum.Flag):
        A = 1
        B = 2
        DEFAULT = 1
        BOTH = 3

    class Shape:
        @functools.cached_property
        def size(self):
            return 6

    def local():
        return type("Area", (Shape,), {})()

    class Node(musik.SimProcess):
        def init(self):
            self.mode, self.area = Mode["DEFAULT"] | Mode["BOTH"], local()
        def result(self):
            return self.mode is Mode.BOTH, self.area.size

    model = musik.Model()
    model.add_many(2, lambda _: Node())
    with musik.Simulation(model, ranks=2) as simulation:
        assert simulation.run(1).values[1] == (True, 6)
        simulation.save("saved")
    with musik.Simulation.load("saved") as simulation:
        assert simulation.run().values[1] == (True, 6)
"""


@pytest.mark.mpi
def test_a_scripts_aliases_and_cached_properties_cross_ranks_and_are_saved(tmp_path):
    succeed([sys.executable, script(tmp_path, SCRIPT)], tmp_path)


def test_a_process_may_build_its_state_on_that_of_object():
    class Counter(musik.SimProcess):
        def __init__(self):
            self.count = 3

        def __getstate__(self):
            return super().__getstate__()

        def result(self):
            return self.id, self.count

    with musik.Simulation(model_of(Counter(), Counter()), **simulated()) as simulation:
        simulation.migrate(0, 1)
        assert simulation.run().values == {0: (0, 3), 1: (1, 3)}


def test_a_magic_mock_in_state_stays_itself():
    class Caller(musik.SimProcess):
        def __init__(self, callback):
            self.callback = callback

        def init(self):
            self.callback(self.id)

    callback = mock.MagicMock()
    musik.run(model_of(Caller(callback)))
    callback.assert_called_once_with(0)
