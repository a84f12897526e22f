"""Undoes what a run leaves outside its processes, so that the next one in the same interpreter does not see it."""

from __future__ import annotations

import contextlib
import functools
import operator
import os
import random
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

from musik.analysis.sweep.footprint import Footprint
from musik.services.errors import warn
from musik.state import definitions, forms, marks, plans, survey
from musik.state.digest import small_digest
from musik.state.plan import Parts, Plan
from musik.state.reach import Reach, is_code
from musik.state.snapshot import Keeper
from musik.state.variables import CACHED, GUARDED, OVERLOADS, SUBCLASSES, Variable

Undo = Callable[[], bool]
"""Puts something back as it was, and says whether it had changed."""

_MOST_BYTES = 1 << 24  # of a buffer
_PLAIN = ("builtins", "collections", "types", "argparse", "networkx")  # packages whose objects are only data


class Isolation:
    """For some values, and the variables that their code can use, as they are now."""

    def __init__(self, roots: list[object], values: dict[str, object]) -> None:
        self.footprint = footprint = Footprint(roots)
        variables = [each for each in footprint.variables if each.name not in (OVERLOADS, SUBCLASSES)]
        self.seen: dict[int, object] = {id(each): each for each in marks.shared_generators().values()}
        self.undos = [(each.name, undo) for each in variables for undo in self.of_variable(each)]
        self.undos += [("", undo) for name, value in values.items() for undo in self.of_value(value, name, self.seen)]
        classes = [each for each in footprint.seen.values() if issubclass(type(each), type)]
        holders = [
            *footprint.spaces,
            *{id(each.__globals__): each.__globals__ for each in footprint.functions}.values(),
        ]
        holders += [kind for kind in classes if footprint.is_own(kind.__module__)]  # type: ignore[misc]
        stores = (step for each in footprint.functions for step in survey.instructions(each.__code__))
        stored = {step.argval for step in stores if step.opname in ("STORE_GLOBAL", "STORE_ATTR")} - set(GUARDED)
        holders += [vars(each) for each in footprint.functions]
        names = None if "setattr" in footprint.words else stored
        self.undos += [("", _new_variables(holder, names)) for holder in holders]
        if "environ" in footprint.words:
            self.undos.append(("environ", _environment()))
        caches = [value for each in variables if type(value := each.read()) is definitions.CACHE]
        caches += [root for root in roots if type(root) is definitions.CACHE]
        self.caches = [(cache, _words_behind(cache, footprint)) for cache in caches]

    @contextlib.contextmanager
    def around(self, parameters: dict[str, object], seed: int) -> Iterator[None]:
        """A run. The generators that all of a program shares are seeded for it."""
        seen = dict(self.seen) if any(type(value) not in survey.SCALARS for value in parameters.values()) else self.seen
        undos = [("", undo) for name, value in parameters.items() for undo in self.of_value(value, name, seen)]
        random.seed(seed)
        if numpy := sys.modules.get("numpy.random"):
            numpy.seed(seed if seed < 2**32 else divmod(seed, 2**32))
        try:
            yield
        finally:
            changed = {"random", *(name for name, undo in self.undos + undos if undo())}
            for cache, words in self.caches:
                if words & changed:
                    cache.cache_clear()

    def is_open(self, module: object) -> bool:
        return self.footprint.is_own(module) or str(module).partition(".")[0] in _PLAIN

    def of_variable(self, variable: Variable) -> Iterator[Undo]:
        first = variable.read()

        def undo() -> bool:
            if changed := not marks.same(variable.read(), first):
                variable.write(first)
            return changed

        if variable.name != CACHED and not is_code(first):
            yield undo
        yield from self.of_value(first, str(variable.address), self.seen)

    def of_value(self, value: object, path: str, seen: dict[int, object]) -> Iterator[Undo]:
        for part, place in survey.parts(value, path, survey.MOST_PARTS, self.is_open):
            if id(part) not in seen and not is_code(part):
                seen[id(part)] = part
                if undo := self.of_object(part, place):
                    yield undo

    def of_object(self, thing: object, path: str) -> Undo | None:
        """For the object alone, and not its parts."""
        plan, module = plans.plan_for(thing).saving, str(type(thing).__module__)
        if plan.atom or plan.fixed or module == "logging":
            return None
        if plan.opaque:
            return _contents(thing, plan) if plan.size(thing, True) <= _MOST_BYTES else None
        if marks.is_generator(thing) and (hasattr(thing, "bit_generator") or hasattr(thing, "set_state")):
            return _position(thing)
        if hasattr(type(thing), "__next__") and not plan.hooked:
            with contextlib.suppress(Exception):  # it cannot be saved, so it is watched
                return _progress(thing)
        fillable = isinstance(plan, forms.Container) or self.is_open(module)
        if isinstance(plan, forms.Instance) and fillable:
            return _body(thing, plan)
        return _watch(thing, path)


@contextlib.contextmanager
def shared_generators_kept() -> Iterator[None]:
    """For runs in the user's own interpreter."""
    generators = marks.shared_generators()
    undos = [_position(each) for name, each in generators.items() if name != "random"]
    undos.append(functools.partial(random.setstate, random.getstate()))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for undo in undos:
            undo()


def _words_behind(cache: object, footprint: Footprint) -> set[str]:
    """The names of what a cache's entries may have been worked out from."""
    reach = Reach(footprint.is_own, [cache])
    return reach.words | reach.libraries


def _new_variables(holder: dict[str, object] | type, stored: set[str] | None) -> Undo:
    """For those with the names that are `stored`, or with any name that is not Python's or musik's."""
    space = holder if isinstance(holder, dict) else vars(holder)
    before, size = {*space, *GUARDED, "id", "rng"}, len(space)

    def undo() -> bool:
        if len(space) == size:
            return False
        new = [name for name in space.keys() - before if not is_code(space[name])]
        new = [name for name in new if (not name.startswith(("__", "kernel_")) if stored is None else name in stored)]
        for name in new:
            holder.pop(name) if isinstance(holder, dict) else delattr(holder, name)
        return bool(new)

    return undo


def _environment() -> Undo:
    first = dict(os.environ)

    def undo() -> bool:
        if changed := os.environ != first:
            for name in os.environ.keys() - first.keys():
                del os.environ[name]
            os.environ.update(first)
        return changed

    return undo


def _body(thing: object, plan: Plan) -> Undo:
    first: Parts = plan.body(thing)

    def undo() -> bool:
        now = plan.body(thing)
        same = len(now) == len(first) and (all(map(operator.is_, now, first)) or all(map(marks.same, now, first)))
        if not same:
            plan.fill(thing, first)
        return not same

    return undo


def _contents(thing: object, plan: Plan) -> Undo:
    first = plan.mark(thing, True)

    def undo() -> bool:
        if changed := not plan.holds(thing, first):
            plan.rewind(thing, first)
        return changed

    return undo


def _position(generator: Any) -> Undo:
    """Of one of NumPy's."""
    bits, mark = getattr(generator, "bit_generator", None), marks.mark(generator)
    first = generator.get_state(legacy=False) if bits is None else bits.state

    def undo() -> bool:
        if changed := marks.mark(generator) != mark:
            generator.set_state(first) if bits is None else setattr(bits, "state", first)
        return changed

    return undo


def _progress(iterator: object) -> Undo:
    keeper = Keeper(types.SimpleNamespace(iterator=iterator), (), frozenset(), None, True)
    first, mark = keeper.save_attributes(), marks.mark(iterator)

    def undo() -> bool:
        changed = marks.mark(iterator) != mark
        keeper.restore_attributes(first)
        return changed

    return undo


def _watch(thing: object, path: str) -> Undo | None:
    """For what cannot be put back. A library's object may change by itself, so only a position or a table counts."""
    is_table = hasattr(type(thing), "iloc")  # of pandas
    if not (is_table or marks.is_generator(thing) or hasattr(type(thing), "__next__")):
        return None
    read = functools.partial(small_digest if is_table else marks.mark, thing)
    first = read()

    def undo() -> bool:
        if changed := read() != first:
            warn(
                f"a run changed {path}, which musik cannot put back, so a run's numbers may depend on which runs "
                "came before it; make it in `build`, or change a copy"
            )
        return changed

    return None if first is None else undo
