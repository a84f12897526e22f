"""`Plan`: how the objects of one class are taken apart and put together."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

from musik.state import definitions

Parts = tuple[object, ...]
Flag = Literal["atom", "fixed", "shares", "hooked", "opaque", "memory", "hashed", "callback", "frame", "noted"]

FORMS: dict[str, type[Plan]] = {}  # by word
recalled: dict[tuple[str, type | None], Plan] = {}


class Plan:
    """An object is a *head*, the parts that it takes to make it, and a *body*, the parts that it is then filled with.

    A copy is made and filled from copies of the parts. A rollback fills the object itself with the body that it had.
    An object exists before its body does, so a body may lead back to it.

    A compiled class cannot be generic, so each subclass says in its own methods what its objects and parts are.

    Attributes:
        word: The name of this form of plan in a checkpoint. It is for ever, and so is the order of its parts.
        flags: Those of the following that are true of a new plan of this form.
        atom: It has no parts, and is never copied.
        fixed: It has only a head, so it cannot change.
        shares: It need not be copied if none of its parts need be.
        hooked: The class takes its objects apart itself, and cannot fill one twice.
        opaque: It has contents that are no objects. In place of parts it has `clone`, `mark` and `rewind`.
        memory: It may be a NumPy view, or the base of one.
        hashed: Filling it hashes its parts.
        hashes_itself: Its hash may depend on its parts.
        callback: It is a bound method or a closure.
        frame: It is a generator. A tape fills it last, since its loops need whole the containers that they run over.
        wraps: It is an iterator over others, any of which may be a generator, and nothing else need know it.
        noted: The kernel rolls it back from notes of its own, so a snapshot needs only the reference to it.
        varies: Each object's plan is what `choose` gives.
        vetted: Whether its objects are known to be fit for another rank.
        saving: The plan for rollback, which may be another.
    """

    word: ClassVar[str] = ""
    flags: ClassVar[tuple[Flag, ...]] = ()

    def __init__(self, kind: type[object] | None = None) -> None:
        self.kind: Any = kind  # a class, in the plans that go by one, and else None
        self.atom = self.fixed = self.shares = self.hooked = self.opaque = False
        self.memory = self.hashed = self.callback = self.frame = self.wraps = self.noted = self.varies = False
        for flag in self.flags:
            setattr(self, flag, True)
        self.vetted = kind is None
        self.hashes_itself = kind is not None and kind.__hash__ not in (None, object.__hash__)
        self.saving: Plan = self

    def choose(self, thing: object) -> Plan:
        raise NotImplementedError

    def vet(self, thing: object) -> None:
        """Raise now, on any layout, what a pickle of the object's class would."""
        definitions.dumps(self.kind)
        self.vetted = True

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        """The head and the body, or None for an object that is pickled as a name."""
        return self.head(thing), self.body(thing)

    def head(self, thing: Any) -> Parts:
        return ()

    def body(self, thing: Any) -> Parts:
        return ()

    def make(self, head: tuple[Any, ...]) -> object:
        raise NotImplementedError

    def fill(self, thing: Any, body: tuple[Any, ...]) -> None:
        """Give an object this body, in place of any that it has."""
        raise NotImplementedError

    def mend(self, thing: Any, body: tuple[Any, ...]) -> bool:
        """As `fill`, if there is a way to change only the parts that differ. Return whether there was."""
        return False

    def clone(self, thing: Any) -> object:
        raise NotImplementedError

    def mark(self, thing: Any, whole: bool) -> object:
        """A token for the present contents. `whole` asks for a copy where a log would do."""
        return self.clone(thing)

    def rewind(self, thing: Any, token: Any) -> None:
        raise NotImplementedError

    def holds(self, thing: Any, token: Any) -> bool:
        """Whether the contents are known to be those of a token."""
        return False

    def size(self, thing: Any, whole: bool) -> int:
        """About how many bytes `mark` copies."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[object, ...]:
        return recall, (self.word, self.kind)


def recall(word: str, kind: type | None) -> Plan:
    """The plan that puts together what was taken apart under this word, whatever has become of the class since."""
    plan = recalled.get((word, kind))
    if plan is None:
        plan = recalled[word, kind] = FORMS[word](kind)
    return plan


def enter(*forms: type[Plan]) -> None:
    """Make forms of plan known by their words."""
    for form in forms:
        FORMS[form.word] = form
