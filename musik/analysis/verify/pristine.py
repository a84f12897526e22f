"""The model's variables as they were before the check ran its factories.

A script that starts ranks runs no factory itself, and the ranks get its variables. The check has run them all, and
would hand every rank the whole of a table that they fill, of which a real rank has only a part.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from musik.model import Model
from musik.state import forms, marks, plans, survey
from musik.state.constants import Constants
from musik.state.plan import Parts
from musik.state.reach import Reach
from musik.state.variables import Variable


class _Place(NamedTuple):
    variable: Variable  # that it is, or lies within
    read: Callable[[], Parts]
    write: Callable[[Parts], None]


class Pristine:
    def __init__(self, model: Model) -> None:
        self._reach = Reach(Constants(model._code()).survey.is_own, model._code())
        self._first = [(place, place.read()) for variable in self._reach.variables for place in self._places(variable)]

    def _places(self, variable: Variable) -> Iterator[_Place]:
        is_own, holder = self._reach.is_own, variable.holder
        if isinstance(holder, type) and hasattr(type(vars(holder).get(variable.name)), "__get__"):
            return
        yield _Place(variable, lambda: (variable.read(),), lambda value: variable.write(*value))
        for part, _ in survey.parts(variable.read(), "", survey.MOST_PARTS, is_own):
            plan = plans.plan_for(part).saving
            if isinstance(plan, forms.Instance) and (
                isinstance(plan, forms.Container) or is_own(type(part).__module__)
            ):
                yield _Place(variable, functools.partial(plan.body, part), functools.partial(plan.fill, part))

    def _changes(self) -> list[tuple[_Place, Parts, Parts]]:
        now = ((place, first, place.read()) for place, first in self._first)
        return [
            (place, old, new) for place, old, new in now if len(old) != len(new) or not all(map(marks.same, old, new))
        ]

    def changed(self) -> list[str]:
        """The variables that runs have changed, but for those that `commit` may have."""
        effects = self._reach.effects()
        return list(
            {str(place.variable.address): None for place, _, _ in self._changes() if place.variable.name not in effects}
        )

    @contextlib.contextmanager
    def again(self) -> Iterator[None]:
        """Put the variables back as they were, for this block."""
        changes = self._changes()
        for place, first, _ in changes:
            place.write(first)
        try:
            yield
        finally:
            for place, _, latest in changes:
                place.write(latest)
