"""`Rng.numpy`: NumPy's `Generator` on a stream of musik's. This is imported when a model first asks for one.

Nothing here has state, so each object is saved, copied and pickled as the way to it from its `Rng`.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from musik.services.tap import Tap
from musik.state import forms, plans
from musik.state.plan import Parts, Plan

_NAME = "musik.Rng"


class _View:
    """Is reached from its `Rng` by the attributes in `_path`."""

    _rng: Any
    _path: tuple[str, ...]

    @property
    def lent(self) -> bool:
        return bool(self._rng.lent)

    def __reduce__(self) -> Any:
        return getattr, (_follow(self._rng, self._path[:-1]), self._path[-1])


class RngGenerator(_View, np.random.Generator):
    _path = ("numpy",)

    def __init__(self, rng: Any) -> None:
        self._rng = rng
        np.random.Generator.__init__(self, RngBits(rng))

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Ordinary generators of NumPy's, seeded by draws from the stream."""
        return [np.random.Generator(bits) for bits in self.bit_generator.spawn(n_children)]


class RngBits(_View, np.random.BitGenerator):
    _path = ("numpy", "bit_generator")
    lock: Any = None  # hides the base's, which cannot be set

    def __new__(cls, seed: Any) -> Any:
        """NumPy and SciPy make a child by calling its parent's class with a seed."""
        return np.random.PCG64(seed) if isinstance(seed, np.random.SeedSequence) else super().__new__(cls)

    def __init__(self, rng: Any) -> None:
        np.random.BitGenerator.__init__(self, RngSeeds(rng))  # type: ignore[arg-type]
        self._rng, self.lock = rng, Tap(rng, self.capsule)

    @property
    def state(self) -> Any:
        rng = self._rng
        return {"bit_generator": _NAME, "state": {"seed": rng.seed, "stream": rng.stream, "draws": rng.draws}}

    @state.setter
    def state(self, value: Any) -> None:
        with self.lock:
            place = value["state"] if isinstance(value, Mapping) and value.get("bit_generator") == _NAME else {}
            if (place.get("seed"), place.get("stream")) != (self._rng.seed, self._rng.stream):
                raise ValueError("rng.numpy takes only a state of its own stream; for another, make a musik.Rng")
            self._rng.draws = place["draws"]

    def random_raw(self, size: Any = None, output: Any = True) -> Any:
        with self.lock:
            return super().random_raw(size, output)


class RngSeeds(_View, ISpawnableSeedSequence):
    """Seeds for other generators. They are drawn, since a count of children would be state."""

    _path = ("numpy", "bit_generator", "seed_seq")

    def __init__(self, rng: Any) -> None:
        self._rng = rng

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self.spawn(1)[0].generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return np.random.SeedSequence(self._rng.getrandbits(128)).spawn(n_children)


class _Saving(Plan):
    """A rollback has only the `Rng` to put back."""

    flags = ("fixed",)

    def head(self, thing: _View) -> Parts:
        return (thing._rng,)

    def make(self, head: Parts) -> object:
        return _follow(head[0], self.kind._path)


def _follow(thing: object, path: tuple[str, ...]) -> object:
    for name in path:
        thing = getattr(thing, name)
    return thing


def _plan(kind: type) -> Plan:
    """The view of a lent stream is the kernel's: there is nothing to save, and processes that hold it share nothing."""
    own, lent = plans.reduced(kind, _Saving(kind)), plans.reduced(kind, forms.Atom())
    return plans.Either(operator.attrgetter("_rng.lent"), own, lent)


for _kind in (RngGenerator, RngBits, RngSeeds):
    plans.register(_kind, _plan)
