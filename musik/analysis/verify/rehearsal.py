"""Execute an event, undo it as a rollback would, and execute it again.

The first execution is the real one. The others are replays: their calls to the kernel are noted, and answered as
the real ones were, but not made.
"""

import contextlib
import copy
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence, Set

from musik.analysis.fingerprint import Fingerprint, difference, fingerprints, first_change, show_fields
from musik.analysis.verify.probe import Action, Handler, state_of
from musik.analysis.verify.reach import parts
from musik.analysis.verify.verdict import Fault
from musik.services import instruments
from musik.services.errors import ModelError
from musik.services.events import Event
from musik.services.kinds.reversible import ReversibleProcess
from musik.services.process import SimProcess
from musik.services.speculation import TimeWarpHost
from musik.services.traits import Traits
from musik.state.copier import copy_of

_SET_OPCODES = (b"\x8f\x94", b"\x91\x94")  # how a set and a frozenset appear in a fingerprint


class Rehearsal:
    """One event, or bag, of one process. Make it before the real execution, and call `check` after."""

    def __init__(self, process: SimProcess, handler: Handler, events: list[Event]) -> None:
        self.process, self.handler, self.events = process, handler, events
        self.pristine = [(event.time, event.source, event.priority, copy_of(event.data)) for event in events]
        self.before, self.draws_before = fingerprints(state_of(process)), process.rng.draws
        assert process.kernel_context is not None
        self.instruments = instruments.of(process.kernel_context, process.id)
        self.place = self.instruments.rehearse()
        self.read_only = not any(map(process.changes_state, events))
        self.reversible = isinstance(process, ReversibleProcess)
        kind: type = type(process)
        self.saver = _traits(kind).saver(process, "copy")
        self.host = own_way_back(process)
        # A host that chooses which events to speculate on need not be able to undo the others.
        if self.host is not None and not _defines(self.host, "may_speculate", "speculative_turn"):
            try:
                self.saved = self.host.save(events)
            except ModelError:  # it asked for a snapshot, which only a speculative step can take
                self.host = None
        else:
            self.host = None
        if self.host is None:
            self.saved = None if self.reversible else self.saver.save()
        self.actions: list[Action] = []
        self.answers: list[object] = []
        self.replayed: list[Action] | None = None  # a list during a replay

    def answer(self, action: Action) -> object:
        """Take a call to the kernel in a replay."""
        assert self.replayed is not None
        self.replayed.append(action)
        return self.answers[len(self.replayed) - 1] if len(self.replayed) <= len(self.answers) else None

    def check(self, written: Sequence[str], committed: Sequence[str]) -> Fault | None:
        """The fault, if any. `execute` changed the `no_rollback` attributes `written`; `commit` changes `committed`."""
        process = self.process
        self.after, self.draws_after = fingerprints(state_of(process)), process.rng.draws
        if self.read_only and not self.reversible and (changed := first_change(self.before, self.after)):
            name, path, old, new = changed
            text = f"`changes_state` returned False, but `execute` changed `{path}` from {old} to {new}."
            return Fault("changes_state", text, name=name)
        constants = fingerprints({name: getattr(process, name, None) for name in written})
        try:
            return self._undo() or self._try_variations(committed) or self._redo(constants)
        finally:
            process.rng.draws, self.replayed = self.draws_after, None

    def _undo(self) -> Fault | None:
        process = self.process
        hook = "go_back" if self.host is not None else "undo" if self.reversible else "restore_state"
        self.replayed = []
        self.instruments.rewind(self.place)
        try:
            if self.host is not None:
                _go_back(self.host, self.saved)
            elif isinstance(process, ReversibleProcess):
                for event in reversed(self.events):
                    process.undo(event)
            else:
                self.saver.restore(self.saved)
        except Exception as error:
            return Fault(hook, f"`{hook}` raised {type(error).__name__}: {error}")
        self.instruments.rewind(self.place)  # what `undo` observed does not count
        if self.reversible and (self.replayed or process.rng.draws != self.draws_after):
            used = self.replayed[0][0] if self.replayed else "rng"
            return Fault(hook, f"`undo` used `{used}`, but the kernel itself takes back sends, records and draws.")
        if changed := first_change(self.before, fingerprints(state_of(process))):
            name, path, old, new = changed
            text = f"`{hook}` did not restore `{path}`: it was {old} before the event, and is {new} after."
            return Fault(hook, text, name=name)
        return None

    def _try_variations(self, committed: Sequence[str]) -> Fault | None:
        """Replay with changes that must make no difference."""
        for name in self._attributes_with_sets():
            with self._aside() as copied:
                if copied and self._reverse_sets(name) and (change := self._replay()[0]):
                    return Fault("set_order", f"With the set in `{name}` in another order, {change}.", name=name)
        for name in committed:
            with self._aside() as copied, hidden(self.process, name):
                if copied and self._replay()[0]:
                    return Fault("no_rollback", f"`execute` reads `{name}`, which `commit` writes.", name=name)
        return None

    def _redo(self, constants: dict[str, Fingerprint]) -> Fault | None:
        change, events = self._replay()
        for event, again in zip(self.events, events, strict=True):
            event.memo = again.memo
        now = fingerprints({name: getattr(self.process, name, None) for name in constants})
        if changed := first_change(constants, now):
            name, path, once, twice = changed
            text = (
                f"`execute` changes `{path}`, which `no_rollback` keeps from being restored: it is {once} after "
                f"the event, but {twice} if the event is rolled back and run again."
            )
            return Fault("no_rollback", text, name=name)
        if change and constants:
            name = next(iter(constants))
            text = f"`execute` changes `{name}`, which `no_rollback` keeps from being restored. Run again, {change}."
            return Fault("no_rollback", text, name=name)
        return Fault("unrepeatable", f"Rolled back and run again, {change}.") if change else None

    def _replay(self) -> tuple[str | None, list[Event]]:
        """Execute again. Return how that differed from the real execution, if it did, and the events that it got."""
        events = [Event(time, source, priority, copy_of(data)) for time, source, priority, data in self.pristine]
        self.process.rng.draws, self.replayed = self.draws_before, []
        failure = None
        try:
            self.handler(events)
        except Exception as error:
            failure = f"it raised {type(error).__name__}: {error}"
        if calls := changed_action(self.actions, self.replayed):
            return failure or f"it did {calls[1]} in place of {calls[0]}", events
        if not failure and (changed := first_change(self.after, fingerprints(state_of(self.process)))):
            failure = f"it left `{changed.path}` as {changed.second} in place of {changed.first}"
        if not failure and self.process.rng.draws != self.draws_after:
            failure = "it drew another count of random numbers"
        return failure, events

    def _attributes_with_sets(self) -> list[str]:
        return [name for name, taken in self.before.items() if any(opcode in taken for opcode in _SET_OPCODES)]

    @contextlib.contextmanager
    def _aside(self) -> Iterator[bool]:
        """Put the state back after the block. Gives False if that cannot be done, and the block must do nothing."""
        originals = state_of(self.process)
        try:
            saved = self.saver.save()
        except ModelError:  # a reversible process may hold anything
            yield False
            return
        yield True
        for name, value in originals.items():
            object.__setattr__(self.process, name, value)
        self.instruments.rewind(self.place)
        self.saver.restore(saved)
        self.instruments.rewind(self.place)

    def _reverse_sets(self, name: str) -> bool:
        """Give the process a copy of its state in which the sets under one attribute run backwards, if any are."""
        process, state = self.process, state_of(self.process)
        constants = [value for other, value in process.kernel_attributes().items() if other not in state]
        memo: dict[int, object] = {id(kept): kept for kept in (process, process.rng, *constants)}
        sets = [
            part
            for part in parts(state[name], lambda part: id(part) in memo)
            if isinstance(part, set | frozenset) and type(part) in _BACKWARDS and len(part) > 1 and id(part) not in memo
        ]
        if not sets:
            return False
        try:
            for members in reversed(sets):
                memo[id(members)] = _BACKWARDS[type(members)](copy.deepcopy(list(members), memo))
            state = copy.deepcopy(state, memo)
        except Exception:  # state that is saved by its own hooks need not be copyable
            return False
        for other, value in state.items():
            object.__setattr__(process, other, value)
        return True


def own_way_back(process: SimProcess) -> TimeWarpHost | None:
    """The process's host, if the model has given it a `go_back`."""
    assert process.kernel_context is not None
    host = process.kernel_context.kernel.find(process.id)
    return host if isinstance(host, TimeWarpHost) and _defines(host, "go_back") else None


def _defines(host: TimeWarpHost, *hooks: str) -> bool:
    own = (base for base in type(host).__mro__ if not base.__module__.startswith(("musik.services.", "musik.core.")))
    return any(hook in vars(base) for base in own for hook in hooks)


def _go_back(host: TimeWarpHost, saved: object) -> None:
    vars(host)["set_clock"] = lambda time: None  # it is at the step's instant already, and would lose all but its time
    try:
        host.go_back([saved])
    finally:
        del vars(host)["set_clock"]


@contextlib.contextmanager
def hidden(process: SimProcess, name: str) -> Iterator[None]:
    """Replace an attribute with an object that is good for nothing, to learn whether some code reads it."""
    value = getattr(process, name, None)
    object.__setattr__(process, name, object())
    try:
        yield
    finally:
        object.__setattr__(process, name, value)


def changed_action(first: Sequence[Action], second: Sequence[Action]) -> tuple[str, str] | None:
    """The first calls that differ between two executions, as text."""
    for one, other in itertools.zip_longest(first, second):
        if one is None or other is None or one[0] != other[0]:
            return spell(one), spell(other)
        if found := difference(one[1], other[1]):
            if spell(one) == spell(other):  # they part beyond what is shown
                return f"{one[0]} with {found.path} = {found.first}", f"{one[0]} with {found.path} = {found.second}"
            return spell(one), spell(other)
    return None


def spell(action: Action | None) -> str:
    return "nothing" if action is None else f"{action[0]}({show_fields(action[1])})"


@functools.lru_cache(maxsize=256)
def _traits(kind: type[SimProcess]) -> Traits:
    return Traits(kind)


def _backwards(base: type[Set[object]]) -> type:
    """A class of set that gives its members in the opposite order, as do the sets that are computed from it."""

    def keeping_order(method: Callable[..., object]) -> Callable[..., object]:
        def call(*sets: object) -> object:
            outcome = method(*sets)
            return outcome if outcome is NotImplemented else kind(outcome)

        return call

    def pop(self: set[object]) -> object:
        member = next(iter(self)) if self else set.pop(self)
        self.remove(member)
        return member

    operators = [f"__{side}{name}__" for name in ("and", "or", "sub", "xor") for side in ("", "r")]
    methods = ["copy", "difference", "intersection", "symmetric_difference", "union", *operators]
    namespace = {name: keeping_order(getattr(base, name)) for name in methods}
    namespace["__iter__"] = lambda self: reversed(list(base.__iter__(self)))
    kind: type = type(base.__name__, (base,), namespace | ({"pop": pop} if base is set else {}))
    return kind


_BACKWARDS: dict[type, type] = {set: _backwards(set), frozenset: _backwards(frozenset)}
