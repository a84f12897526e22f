"""Holds the hooks of a user's kind to their rules, so that a mistake in one is an error that names it."""

from __future__ import annotations

import functools
from collections.abc import Callable

from musik.core.instants import Instant
from musik.core.message import Message
from musik.services.errors import ModelError
from musik.services.host import Host

# The hooks that are called outside the process's own steps, and what stands for the answer of one that has failed.
_OUTSIDE = {
    "deliver": None,
    "overtakes": False,
    "may_speculate": False,
    "safe_turn": 0,
    "speculative_turn": 0,
    "review": None,
}


def guards(host: type[Host], own: set[str]) -> dict[str, object]:
    """The members of a subclass of `host` that stand before the hooks in `own`."""

    def init(self: Host, *given: object) -> None:
        cure = f"{host.__qualname__}.__init__ must take *given, and pass it to super().__init__"
        try:
            host.__init__(self, *given)  # type: ignore[arg-type]
        except TypeError as error:
            raise ModelError(f"{cure} ({error})") from error
        if getattr(self, "process", None) is None:
            raise ModelError(cure)

    def resume(self: Host) -> None:
        vars(self)["kernel_started"] = True
        host.kernel_resume(self)

    def may_speculate(self: Host, time: float) -> object:
        return "kernel_started" in vars(self) and hooks["may_speculate"](self, time)  # events come before `init` too

    def safe_turn(self: Host, limit: Instant, budget: int) -> int:
        done = host.safe_turn(self, limit, budget)
        if not done and self.index >= 0 and self.kernel_has_work(limit):
            raise ModelError(f"{host.__qualname__}.safe_turn left safe work undone; take a step, and count it")
        return int(done or 0)

    def gather(self: Host, first: Message) -> list[Message] | None:
        taken = host.gather(self, first)
        if taken is not None and not (taken and taken[0] is first and taken[-1].at == first.at):
            raise ModelError(f"{host.__qualname__}.gather must return `first`, and then messages of its instant")
        return taken

    def lookahead_at(self: Host, time: float) -> float:
        delay = host.lookahead_at(self, time)
        if not hasattr(delay, "__float__") or not delay >= 0:
            raise ModelError(f"{host.__qualname__}.lookahead_at gave {delay!r}; give a delay, zero or more")
        return delay

    hooks = {name: getattr(host, name) for name in _OUTSIDE if name in own}
    checked = {**hooks, "may_speculate": may_speculate, "safe_turn": safe_turn}
    members: dict[str, object] = {name: _failing(_fenced(checked[name]), _OUTSIDE[name]) for name in hooks}
    members |= {"__init__": init, "gather": gather, "lookahead_at": _fenced(lookahead_at)}
    return {"kernel_resume": resume} | {name: member for name, member in members.items() if name in own}


def _fenced(hook: Callable[..., object]) -> Callable[..., object]:
    """A hook may be called inside another process's handler, and must not send or draw in its name."""

    @functools.wraps(hook)
    def fenced(self: Host, *arguments: object) -> object:
        context = self.process.kernel_context
        assert context is not None
        acting = context.acting
        context.set_acting(False)
        try:
            return hook(self, *arguments)
        finally:
            context.set_acting(acting)

    return fenced


def _failing(hook: Callable[..., object], failed: object) -> Callable[..., object]:
    @functools.wraps(hook)
    def failing(self: Host, *arguments: object) -> object:
        try:
            return hook(self, *arguments)
        except Exception as error:
            self.kernel_fail(error)
            return failed

    return failing
