"""Constants stay themselves through a pickle: the objects that modules and classes name, and those that are shared.

A constant is pickled whole, with its names. If the reader has an object of such a name that is just like it, that
object is used. So nothing that the reader has is changed, and no process loses what it had.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections import Counter
from collections.abc import Callable, Iterable

from musik.state import copier, definitions, forms, likeness, plans, survey
from musik.state.plan import Parts, Plan
from musik.state.tape import Name, Names, Tape

_SHARED = ""  # in place of a module, for what has no name but that processes share it
_MOST_NAMES = 4  # for one object
_MOST_TRIES = 8  # of the objects of one name, and of the parts of one variable that turn out to have changed
_MOST_SHARED_PARTS = 32  # of one attribute, among which shared objects are looked for


def is_token(thing: object) -> bool:
    """Whether it cannot change and yet may be told by identity, as a bare `object()` or a frozen dataclass is."""
    return type(thing) is not tuple and type(thing) is not frozenset and copier.is_immutable(thing)


def told_by_identity(thing: object) -> bool:
    """Whether it is an ordinary object to which no copy is equal."""
    kind: type[object] = type(thing)
    return kind.__eq__ is object.__eq__ and type(plans.plan_for(thing)) is forms.Instance


class Constants:
    """Those of one interpreter. Make it before any process is, so that no state is taken for a constant.

    Attributes:
        keeps: Picks those that no copy should part from their names, as they cannot change. None if there are none.
    """

    def __init__(self, roots: Iterable[object] = (), warn: Callable[[str], None] | None = None) -> None:
        self.warn = warn
        self.names: dict[int, list[Name]] = {}
        self.things: dict[Name, list[object]] = {}
        self.tokens: set[int] = set()
        self.keeps: Callable[[object], bool] | None = None
        self.survey = survey.Survey(self.add)
        self.survey.start(roots, own=True)

    @functools.cached_property
    def compared(self) -> dict[int, str]:
        """By id, the names of those that are `told_by_identity` and with which the model's code compares something."""
        found = [
            (thing, path) for (_, path), things in self.things.items() for thing in filter(told_by_identity, things)
        ]
        words = self.survey.compared_names() if found else set()
        return {id(thing): path for thing, path in found if path.rpartition(".")[2] in words}

    def __reduce__(self) -> tuple[object, ...]:
        return Constants, ()

    def add(self, thing: object, module: str, path: str) -> None:
        name, names = ("__main__" if module in definitions.SCRIPT else module, path), self.names.get(id(thing), [])
        if name not in names and not (type(thing) is tuple and not thing):
            self.names[id(thing)] = [*names, name]
            self.things.setdefault(name, []).append(thing)
            if is_token(thing):
                self.tokens.add(id(thing))
                self.keeps = self.has_token

    def meet(self, kind: type) -> None:
        """Survey a class of process, in case the model's factories hid it."""
        self.survey.start([kind], own=True)

    def has(self, thing: object) -> bool:
        return id(thing) in self.names

    def has_token(self, thing: object) -> bool:
        return id(thing) in self.tokens

    def add_shared(self, holders: Iterable[Iterable[tuple[str, object]]]) -> None:
        """Given each process's attributes, by a label, name the objects that several hold."""
        first: dict[int, tuple[int, object, str]] = {}
        for number, attributes in enumerate(holders):
            for label, value in attributes:
                for part, path in survey.parts(value, label, _MOST_SHARED_PARTS, self.survey.is_own):
                    holder, _, path = first.setdefault(id(part), (number, part, path))
                    if holder != number and not self.has(part) and not plans.plan_for(part).saving.atom:
                        self.add(part, _SHARED, path)

    def among(self, nodes: list[object]) -> Names:
        """The `names` for a tape with these nodes."""
        names = self.names
        found = [number for number, key in enumerate(map(id, nodes)) if key in names] if names else []
        return [(number, names[id(nodes[number])][:_MOST_NAMES]) for number in found]

    def read(self, tape: Tape, brought: Parts) -> object:
        """The value on a tape that has just been unpickled, with this interpreter's constants in it."""
        nodes = list(brought[: tape.brought])
        value = tape.read(nodes, None)
        if not tape.names:
            return value
        self.look_for(tape)
        comparison, misses, strangers = _LenientLikeness(), Counter[Name](), []
        for number, names in tape.names:
            if number < tape.brought:  # such as the rank's `rng`, which is the reader's own already
                continue
            if id(nodes[number]) not in comparison.matches and not self.match(nodes[number], names, comparison, misses):
                strangers.append((number, names))
        matches = comparison.matches
        if known := {number: matches[key][1] for number, key in enumerate(map(id, nodes)) if key in matches}:
            nodes = nodes[: tape.brought]
            value = tape.read(nodes, known)
        for number, names in strangers:
            if number not in known:
                self.add_stranger(nodes[number], names)
        return value

    def look_for(self, tape: Tape) -> None:
        """Survey the classes and modules that a tape mentions, if they are new."""
        missing = {name[0] for _, names in tape.names for name in names if name not in self.things}
        if missing:
            roots = [leaf.kind for leaf in tape.leaves if isinstance(leaf, Plan)]
            roots += [leaf for leaf in tape.leaves if isinstance(leaf, type)]
            for module in sorted(missing - {_SHARED, "__main__"}):
                with contextlib.suppress(ImportError):
                    roots.append(importlib.import_module(module))
            self.survey.start(dict.fromkeys(roots), own=False)

    def match(self, twin: object, names: list[Name], comparison: likeness.Likeness, misses: Counter[Name]) -> bool:
        for module, path in names:
            variable = module, path.partition("[")[0]
            if misses[variable] < _MOST_TRIES:
                if any(comparison.same(twin, thing) for thing in self.things.get((module, path), ())[:_MOST_TRIES]):
                    return True
                misses[variable] += (module, path) in self.things
        return False

    def add_stranger(self, thing: object, names: list[Name]) -> None:
        """A constant that has no like here. It keeps its names, so that the next process to bring it finds it."""
        for module, path in names:
            lost = (module, path) in self.things or type(thing) is object
            if lost and module != _SHARED and self.warn is not None:
                self.warn(
                    f"{path} of {module} is not here as it was when a process that holds it was saved or moved, so "
                    "the process now has a copy of its own; keep the variables of modules and classes constant, "
                    "and give a process a copy of any that it changes"
                )
                break
        for name in names:
            if name not in self.things or (name[0] == _SHARED and len(self.things[name]) < _MOST_TRIES):
                self.add(thing, *name)


class _LenientLikeness(likeness.Likeness):
    """For objects that two interpreters have made: the order of a set, and what `cached_property` keeps, may differ."""

    def parts(self, first: object, second: object, plan: Plan) -> tuple[Parts, Parts] | None:
        if isinstance(plan, forms.Set | forms.FrozenSet):
            one, other = (sum(plan.take(thing) or (), ()) for thing in (first, second))
            return tuple(sorted(one, key=repr)), tuple(sorted(other, key=repr))
        if type(plan) is forms.Instance:
            return _body_without_caches(first, plan), _body_without_caches(second, plan)
        return likeness.Likeness.parts(self, first, second, plan)


def _body_without_caches(thing: object, plan: Plan) -> Parts:
    body = plan.body(thing)
    places = range(0, len(body), 2)
    kept = [at for at in places if not isinstance(getattr(plan.kind, str(body[at]), None), functools.cached_property)]
    return tuple([part for at in kept for part in body[at : at + 2]])
