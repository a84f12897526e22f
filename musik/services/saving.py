"""State saving: how a process's state is copied, and before which events."""

from __future__ import annotations

import math
from typing import Any

from musik.services.errors import ModelError
from musik.services.process import SimProcess, exempt_from_rollback
from musik.services.traits import Traits
from musik.state.snapshot import Keeper, Unsavable

_LONGEST = 32  # events between saves
_ITEMS_PER_EVENT = 64  # copying this many costs about as much as a light event
_REVIEW = 64  # events between two choices of the interval


class Saver(Keeper):
    """Saves one process every `interval` events. A rollback to an event between two saves coasts forward.

    Under "auto" a small state is also saved at the start of each turn, so that its history need not outlive a commit.
    """

    def __init__(self, model: SimProcess, traits: Traits, strategy: str) -> None:
        strategy = model.state_saving or ("periodic" if model.save_interval else strategy)
        whole = strategy in ("copy", "periodic")
        Keeper.__init__(self, model, traits.fields, exempt_from_rollback(model), model.rng, whole)
        self.saves_itself = traits.saves_itself
        fixed = model.save_interval if strategy == "periodic" else None
        self.tuning = fixed is None and strategy in ("auto", "periodic")
        self.shortest = fixed or (2 if strategy == "periodic" else 1)
        self.automatic = strategy == "auto"
        self.interval = 4 if self.automatic else self.shortest
        self.countdown = 0  # events that may still go without a save
        self.events = self.rollbacks = 0

    def due(self) -> bool:
        """Count an event that may change state, and say whether to save before it."""
        self.events += 1
        if self.events == _REVIEW and self.tuning:
            self.tune()
        if self.countdown:
            self.countdown -= 1
            return False
        self.countdown = self.interval - 1
        return True

    def end_turn(self) -> None:
        if self.automatic and self.weight < _ITEMS_PER_EVENT:
            self.countdown = 0

    def tune(self) -> None:
        """Balance saving, which costs `weight / interval`, against coasting half an interval for each rollback."""
        best = math.sqrt(2.0 * (0.5 + self.weight / _ITEMS_PER_EVENT) * self.events / (self.rollbacks + 1))
        self.interval = max(self.shortest, min(_LONGEST, int(best)))
        self.events = self.rollbacks = 0

    def save(self) -> Any:
        if self.saves_itself:
            return [self.root.save_state()]
        try:
            return self.save_attributes()
        except Unsavable as refusal:
            name, why = refusal.args
            raise ModelError(
                f"the attribute {name!r} of {type(self.root).__name__} {self.root.id} cannot be saved for rollback: "
                f"{why}; list it in no_rollback, define save_state and restore_state, or subclass ConservativeProcess"
            ) from refusal.__cause__

    def restore(self, saved: Any) -> None:
        self.rollbacks += 1
        if self.saves_itself:
            self.root.restore_state(saved[0])
        else:
            self.restore_attributes(saved)
