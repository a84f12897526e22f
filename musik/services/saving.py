"""State saving: how a process's state is copied, and before which events."""

from __future__ import annotations

import math
from typing import Any

from musik.services import attributes, snapshot, values
from musik.services.process import SimProcess, exempt_from_rollback
from musik.services.snapshot import Snapshot
from musik.services.traits import Traits

_LONGEST = 32  # events between saves
_ITEMS_PER_EVENT = 64  # copying this many costs about as much as a light event
_REVIEW = 64  # events between two choices of the interval


class Saver:
    """Saves one process every `interval` events. A rollback to an event between two saves coasts forward.

    Under "auto" a small state is also saved at the start of each turn, so that its history need not outlive a commit.
    """

    def __init__(self, model: SimProcess, traits: Traits, strategy: str) -> None:
        strategy = model.state_saving or ("periodic" if model.save_interval else strategy)
        self.model, self.traits, self.skipped = model, traits, exempt_from_rollback(model)
        self.whole = strategy in ("copy", "periodic")  # whether tracked containers are copied rather than logged
        self.simple = traits.has_dict and not (traits.fields or self.skipped)
        fixed = model.save_interval if strategy == "periodic" else None
        self.tuning = fixed is None and strategy in ("auto", "periodic")
        self.shortest = fixed or (2 if strategy == "periodic" else 1)
        self.automatic = strategy == "auto"
        self.interval = 4 if self.automatic else self.shortest
        self.countdown = 0  # events that may still go without a save
        self.weight = self.events = self.rollbacks = 0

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
        if self.traits.saves_itself:
            return [self.model.save_state()]
        if self.simple:
            flat = attributes.pairs(self.model)
            for place in range(1, len(flat), 2):
                if not _constant(flat[place]):
                    break
            else:
                return flat
            state = attributes.as_dict(flat)
        else:
            state = snapshot.attributes_of(self.model, self.traits.fields, self.skipped)
            for value in state.values():
                if not _constant(value):
                    break
            else:
                return state
        saved = Snapshot(self.model, state, self.traits.fields, self.skipped, self.whole)
        self.weight = saved.weight
        return saved

    def restore(self, saved: Any) -> None:
        self.rollbacks += 1
        if type(saved) is tuple:
            saved = attributes.as_dict(saved)
        if type(saved) is dict:
            snapshot.set_attributes(self.model, self.traits.fields, self.skipped, saved)
        elif type(saved) is list:
            self.model.restore_state(saved[0])
        else:
            saved.restore()


def _constant(value: Any) -> bool:
    return type(value) is float or type(value) is int or values.is_immutable(value)
