"""What the kernel needs to know of a model's class, worked out once."""

from __future__ import annotations

from musik.services import kinds
from musik.services.errors import NEVER_RUNS, ModelError, is_suspended
from musik.services.process import SimProcess, compiled_fields, fields_of
from musik.state.attributes import Method

SAVING = ("auto", "copy", "periodic", "incremental")


class Traits:
    def __init__(self, kind: type[SimProcess]) -> None:
        def defines(name: str) -> bool:
            return getattr(kind, name) is not getattr(SimProcess, name)

        self.conservative = issubclass(kind, kinds.ConservativeProcess)
        self.reversible = issubclass(kind, kinds.ReversibleProcess)
        self.mixed = issubclass(kind, kinds.MixedProcess)
        self.resilient = issubclass(kind, kinds.ResilientProcess)
        self.bags = issubclass(kind, kinds.BagProcess)
        self.commits = defines("commit")
        self.filters = defines("changes_state")
        self.saves_itself = defines("save_state") or defines("restore_state")
        self.compiled = kind in compiled_fields
        self.execute = Method("execute")
        self.has_dict = kind.__dictoffset__ != 0
        self.fields = fields_of(kind)
        self.tried = False  # whether an instance's state has been saved, as a check

        for name in ("init", "execute", "execute_bag", "commit", "undo"):
            if is_suspended(getattr(kind, name, None)):
                raise ModelError(f"{kind.__name__}.{name}() {NEVER_RUNS}")
        if kind.state_saving not in (None, *SAVING):
            choices = ", ".join(map(repr, SAVING))
            raise ModelError(f"{kind.__name__} has state_saving {kind.state_saving!r}; choose one of {choices}")
        interval = kind.save_interval
        if interval is not None and (not isinstance(interval, int) or interval < 1):
            raise ModelError(f"{kind.__name__} has save_interval {interval!r}; give None or a whole number from 1")
        if self.reversible and kind.undo is kinds.ReversibleProcess.undo:  # type: ignore[attr-defined]
            raise ModelError(f"{kind.__name__} is reversible, so it must define undo(event)")
        if isinstance(kind.no_rollback, str):
            raise ModelError(f"{kind.__name__} has no_rollback as a string; write ({kind.no_rollback!r},)")
