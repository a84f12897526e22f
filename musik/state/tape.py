# cython: boundscheck=True
"""A value laid out flat, as a program for a stack machine. Neither writing nor reading recurses, so any depth will do.

A tape is bytes of *steps*, and a list of *leaves*: the atoms, plans and buffers that the steps use, in order. A step is
a code in three bits and a count in five. A count of 31 has more to add to it, in the seven low bits of the bytes that
follow, low first, while their high bit is set. Every object but an atom is a *node*, numbered as it is made. The first
few numbers stand for objects that the writer and the reader each bring.

This is part of the format of checkpoints.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, Unpack

from musik.state import attributes, identities, plans
from musik.state.plan import Parts, Plan, enter

T = TypeVar("T")
Name = tuple[str, str]  # of a module, and a path from there
Names = Sequence[tuple[int, list[Name]]]  # for each constant, its number as a node and its names

_LEAVES = 0  # push `count` leaves
_AGAIN = 1  # push the node numbered `count`
_DROP = 2  # pop `count`
_BUFFER = 3  # push a leaf, as a node
_MAKE = 4  # pop a head of `count` parts, and push the node that the next leaf, a plan, makes of it
_OPEN = 5  # the same, for a node whose body follows
_FILL = 6  # pop a body of `count` parts, and fill the latest open node with it
_LATE = 7  # pop a body of `count` parts and then a node, and fill that by the next leaf, a plan

MOST_HOOKED = 1_000_000  # objects with pickling of their own, one within the next
_MOST_RETURNS = 1000  # to one of those, before it exists


class Tape:
    """It never changes, so it can be opened again and again. `names` are those of the constants among its nodes."""

    def __init__(self, steps: bytes, leaves: list[Any], brought: int, names: Names = ()) -> None:
        self.steps, self.leaves, self.brought, self.names = steps, leaves, brought, names

    def __reduce__(self) -> tuple[object, ...]:
        return Tape, (self.steps, self.leaves, self.brought, self.names)

    def open(self, brought: Parts) -> Any:
        """A fresh copy of the value."""
        return self.read(list(brought[: self.brought]), None)

    def read(self, nodes: list[object], known: dict[int, object] | None) -> object:
        """The value. Its nodes are added to those brought, and those that are `known`, by number, are not made."""
        steps, leaves = self.steps, self.leaves
        stack: list[object] = []
        unfilled: list[Plan | None] = []
        at = leaf = 0
        given = () if known is None else set(map(id, known.values()))
        while at < len(steps):
            code, count, shift = steps[at] & 7, steps[at] >> 3, 0
            more = count == 31
            while more:
                at += 1
                extra = steps[at] & 127
                count, shift, more = count + (extra << shift), shift + 7, steps[at] > 127
            at += 1
            if code == _LEAVES:
                for place in range(leaf, leaf + count):
                    stack.append(leaves[place])
                leaf += count
            elif code == _AGAIN:
                stack.append(nodes[count])
            elif code == _DROP:
                _pop(stack, count)
            elif code == _FILL:
                plan, body = unfilled.pop(), _pop(stack, count)
                if plan is not None:
                    plan.fill(stack[len(stack) - 1], body)
            elif code == _LATE:
                plan, body, node = leaves[leaf], _pop(stack, count), stack.pop()
                leaf += 1
                if id(node) not in given:
                    plan.fill(node, body)
            else:
                head = _pop(stack, count)
                if known is not None and len(nodes) in known:
                    plan, node = None, known[len(nodes)]
                elif code == _BUFFER:
                    node = plans.plan_for(leaves[leaf]).clone(leaves[leaf])
                else:
                    plan = leaves[leaf]
                    node = plan.make(head)
                if code == _OPEN:
                    unfilled.append(plan)
                leaf += 1
                nodes.append(node)
                stack.append(node)
        return stack[0]


def _pop(stack: list[object], count: int) -> Parts:
    if not count:
        return ()
    start = len(stack) - count
    parts = tuple(stack[start:])
    del stack[start:]
    return parts


class _Frame:
    """An object whose parts are being written: those of its head, while `body` is still to come, or of its body."""

    thing: object
    plan: Plan
    parts: Parts
    body: Parts | None
    place: int


def _frame(thing: object, plan: Any, parts: Parts, body: Parts | None) -> _Frame:
    frame = _Frame.__new__(_Frame)
    frame.thing, frame.plan, frame.parts, frame.body, frame.place = thing, plan, parts, body, 0
    return frame


class Writer:
    """Writes one tape. A `borrowing` one is to be pickled at once, so it neither clones buffers nor vets classes.

    Attributes:
        keeps: Picks the objects that are to stay themselves, as leaves.
        nodes: The originals, by number.
        frames: Whether generators are allowed, as they are in a process's state and not in a payload or a result.
        callbacks: Whether any is a bound method or a closure, other than a method of the first object brought.
    """

    def __init__(self, brought: Parts, borrowing: bool, keeps: Callable[[object], bool] | None) -> None:
        self.brought, self.borrowing, self.keeps = len(brought), borrowing, keeps
        self.steps = bytearray()
        self.leaves: list[object] = []
        self.nodes: list[object] = []
        self.numbers: identities.IdentityMap[int] = identities.empty()
        self.returns: dict[int, int] | None = None
        self.callbacks, self.frames = False, borrowing
        self.late: list[_Frame] | None = None  # the generators whose bodies are still to be written
        self.run = self.hooked = 0  # leaves that no step has pushed yet, and the depth in hooked objects
        for thing in brought:
            self.number(thing)

    def tape(self) -> Tape:
        tape = Tape.__new__(Tape)
        tape.steps, tape.leaves, tape.brought, tape.names = bytes(self.steps), self.leaves, self.brought, ()
        return tape

    def plan_for(self, thing: object) -> Plan | None:
        """None for a leaf."""
        plan = plans.plan_for(thing)
        if not (plan.vetted or self.borrowing or (plan.frame and self.frames)):
            plan.vet(thing)
        return None if plan.atom or (self.keeps is not None and self.keeps(thing)) else plan

    def write(self, value: object) -> None:
        frame, outer = _frame(None, None, (value,), None), []
        while True:
            if frame.place < len(frame.parts):
                frame.place += 1
                inner = self.meet(frame.parts[frame.place - 1])
                if inner is not None:
                    outer.append(frame)
                    frame = inner
            elif not outer and self.late:
                outer.append(frame)
                frame = self.late.pop()
                self.step(_AGAIN, self.numbers.get(frame.thing) or 0)
            elif not outer:
                self.flush()
                return
            elif self.finish(frame):
                self.hooked -= frame.plan.hooked
                frame = outer.pop()

    def meet(self, thing: object) -> _Frame | None:
        """Write a part, or else return the frame for its own parts."""
        plan = None if attributes.is_scalar(thing) else self.plan_for(thing)
        if plan is not None:
            number = self.numbers.get(thing)
            if number is not None:
                self.step(_AGAIN, number)
                return None
            if plan.opaque:
                self.make(_BUFFER, 0, thing if self.borrowing else plan.clone(thing), thing)
                return None
            taken = plan.take(thing)
            if taken is not None:
                self.callbacks |= plan.callback and not (self.brought and taken[0][0] is self.nodes[0])
                self.hooked += plan.hooked
                if plan.hooked and self.hooked > _MOST_RETURNS:
                    self.beware(thing)
                return _frame(thing, plan, taken[0], taken[1])
        self.leaves.append(thing)
        self.run += 1
        return None

    def beware(self, thing: object) -> None:
        if self.returns is None:
            self.returns = {}
        self.returns[id(thing)] = self.returns.get(id(thing), 0) + 1
        if self.hooked > MOST_HOOKED or self.returns[id(thing)] > _MOST_RETURNS:
            raise RecursionError(f"the pickling of {type(thing).__name__} has no end")

    def finish(self, frame: _Frame) -> bool:
        """After a head or a body. Return whether the object is done."""
        if frame.body is None and frame.plan.frame:
            self.step(_LATE, len(frame.parts))
            self.leaves.append(frame.plan)
            return True
        if frame.body is None:
            self.step(_FILL, len(frame.parts))
            return True
        number = self.numbers.get(frame.thing)
        if number is not None:  # its head led back to it
            self.step(_DROP, len(frame.parts))
            self.step(_AGAIN, number)
            return True
        opens = len(frame.body) > 0 and not frame.plan.frame
        self.make(_OPEN if opens else _MAKE, len(frame.parts), frame.plan, frame.thing)
        frame.parts, frame.body, frame.place = frame.body, None, 0
        if len(frame.parts) and not opens:
            self.late = self.late or []
            self.late.append(frame)
        return not opens

    def make(self, code: int, count: int, leaf: object, thing: object) -> int:
        self.step(code, count)
        self.leaves.append(leaf)
        return self.number(thing)

    def number(self, thing: object) -> int:
        self.numbers.put(thing, len(self.nodes))
        self.nodes.append(thing)
        return 0

    def flush(self) -> int:
        run, self.run = self.run, 0
        return self.step(_LEAVES, run) if run else 0

    def step(self, code: int, count: int) -> int:
        self.flush()
        self.steps.append(code | min(count, 31) << 3)
        if count >= 31:
            count -= 31
            while count > 127:
                self.steps.append(count & 127 | 128)
                count >>= 7
            self.steps.append(count)
        return 0


def write(value: object, brought: Parts, keeps: Callable[[object], bool] | None) -> Writer:
    """Write a tape that is to be kept: it holds nothing of the value that could change."""
    writer = Writer(brought, False, keeps)
    writer.write(value)
    return writer


def write_process(process: object, keeps: Callable[[object], bool] | None) -> Writer:
    """As `write`, for a value that may hold generators."""
    writer = Writer((), False, keeps)
    writer.frames = True
    writer.write(process)
    return writer


def copy(value: T, keeps: Callable[[object], bool] | None) -> T:
    """A copy of any value, in which the parts that `keeps` picks stay themselves."""
    twin: T = write(value, (), keeps).tape().open(())
    return twin


class _InnerTape(Plan):
    """A tape within another value, such as a pending payload within a checkpoint."""

    word = "tape"
    flags = ("fixed",)

    def head(self, thing: Tape) -> Parts:
        return (thing.steps, thing.brought, *thing.leaves)

    def make(self, head: tuple[bytes, int, Unpack[Parts]]) -> object:  # noqa: UP044  # Cython warns of a star
        return Tape(head[0], list(head[2:]), head[1])


enter(_InnerTape)
plans.register(Tape, lambda kind: _InnerTape())
