"""State saving: how a process's state is copied, and before which events."""

from __future__ import annotations

import math
import time
from typing import Any, ClassVar, Protocol

from musik.services.counters import Counters
from musik.services.errors import ModelError
from musik.services.rng import Rng
from musik.state.snapshot import Keeper, Unsavable

_SAMPLED = 64  # one save in this many is timed
_LONGEST = 32  # events between saves
_ITEMS_PER_EVENT = 64  # copying this many costs about as much as a light event
_REVIEW = 64  # events between two choices of the interval


class Saved(Protocol):
    """What saving needs of a `SimProcess`."""

    state_saving: ClassVar[str | None]
    save_interval: ClassVar[int | None]

    @property
    def id(self) -> int: ...
    @property
    def rng(self) -> Rng: ...
    def save_state(self) -> object: ...
    def restore_state(self, saved: object) -> None: ...


class Saver(Keeper):
    """Saves one process every `interval` events. A rollback to an event between two saves coasts forward.

    Under "auto" a small state is also saved at the start of each turn, so that its history need not outlive a commit.
    """

    def __init__(
        self, process: Saved, fields: list[Any], exempt: frozenset[str], saves_itself: bool, strategy: str
    ) -> None:
        strategy = process.state_saving or ("periodic" if process.save_interval else strategy)
        Keeper.__init__(self, process, fields, exempt, process.rng, strategy in ("copy", "periodic"))
        self.process, self.saves_itself = process, saves_itself
        fixed = process.save_interval if strategy == "periodic" else None
        self.tuning = fixed is None and strategy in ("auto", "periodic")
        self.shortest = fixed or (2 if strategy == "periodic" else 1)
        self.automatic = strategy == "auto"
        self.interval = 4 if self.automatic else self.shortest
        self.countdown = 0  # events that may still go without a save
        self.events = self.rollbacks = 0

    def before_step(self, changes: bool, counters: Counters) -> object:
        """Count a step, and return a snapshot if one is due. None is, unless the step `changes` state."""
        self.events += changes
        if self.events == _REVIEW and self.tuning:
            self.tune()
        if self.countdown or not changes:
            self.countdown = max(0, self.countdown - 1)
            return None
        began = time.perf_counter() if counters.states_saved % _SAMPLED == _SAMPLED - 1 else 0.0
        snapshot = self.save()
        self.countdown = self.interval - 1
        counters.states_saved += 1
        counters.heaviest = max(counters.heaviest, self.weight)
        if began:
            counters.saving_seconds += (time.perf_counter() - began) * _SAMPLED
        return snapshot

    def end_turn(self) -> None:
        if self.automatic and self.weight < _ITEMS_PER_EVENT:
            self.countdown = 0

    def tune(self) -> None:
        """Balance saving, which costs `weight / interval`, against coasting half an interval for each rollback."""
        best = math.sqrt(2.0 * (0.5 + self.weight / _ITEMS_PER_EVENT) * self.events / (self.rollbacks + 1))
        self.interval = max(self.shortest, min(_LONGEST, int(best)))
        self.events = self.rollbacks = 0

    def save(self) -> object:
        if self.saves_itself:
            return [self.process.save_state()]
        try:
            return self.save_attributes()
        except Unsavable as refusal:
            (name, why), who = refusal.args, f"{type(self.process).__name__} {self.process.id}"
            raise ModelError(
                f"the attribute {name!r} of {who} cannot be saved for rollback: "
                f"{why}; list it in no_rollback, define save_state and restore_state, or subclass ConservativeProcess"
            ) from refusal.__cause__

    def restore(self, saved: Any) -> None:
        self.rollbacks += 1
        if self.saves_itself:
            self.process.restore_state(saved[0])
        else:
            self.restore_attributes(saved)
