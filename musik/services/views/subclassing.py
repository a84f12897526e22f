"""What the classes share that write ``init`` and ``execute`` themselves and offer other hooks in their place."""

from __future__ import annotations

from musik.services.errors import NEVER_RUNS, is_suspended
from musik.services.kinds.bag import BagProcess
from musik.services.kinds.reversible import ReversibleProcess

LAST_PRIORITY = 2**31 - 1
"""The priority of a tick or the end of a wait, which come after the other events of their instant."""


def check_subclass(subclass: type, view: type, cures: dict[str, str], hooks: tuple[str, ...] = ()) -> None:
    """Refuse a subclass that would put its view out of action, and so silently never run.

    ``cures`` says, for each method that the view needs to itself, what to write instead. ``hooks`` must not yield.
    """
    for hook in hooks:
        if is_suspended(getattr(subclass, hook)):
            raise TypeError(f"{subclass.__name__}.{hook}() {NEVER_RUNS}")
    for method, cure in cures.items():
        if getattr(subclass, method) is not getattr(view, method):
            raise TypeError(f"{subclass.__name__} overrides {method}(), which {view.__name__} needs; {cure}")
    for kind in (BagProcess, ReversibleProcess):
        if issubclass(subclass, kind):
            raise TypeError(
                f"{subclass.__name__} cannot be both a {view.__name__} and a {kind.__name__}; "
                f"keep one of the two, or make them two processes"
            )
