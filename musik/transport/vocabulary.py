"""The payloads of a bundle as bytes. To pickle a class costs more than many events, so each is sent only once."""

from __future__ import annotations

import enum
import pickle
from typing import Any

from musik.state import attributes, definitions, identities, pickling
from musik.state.constants import Constants
from musik.state.plan import Plan
from musik.state.tape import Tape

_MOST_WORDS = 4096  # any more are sent every time
_KINDS_OF_WORD = (Plan, enum.Enum, type)


class Vocabulary:
    """One end of what one rank sends to another. The other end must read all that it writes, in order.

    Its *words* are the plans, classes and members of enums that have been sent. A tape names one by a list of its
    number, for no leaf is ever a list.
    """

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.words: list[object] = []
        self.signs: identities.IdentityMap[list[int]] = identities.empty()

    def write(self, payloads: list[object]) -> bytes:
        tape: Tape = pickling.lay_out(payloads, self.constants)[0]
        leaves, known = tape.leaves, len(self.words)
        for place in range(len(leaves)):
            leaf = leaves[place]
            if attributes.is_scalar(leaf):
                continue
            sign = self.signs.get(leaf)
            if sign is None and len(self.words) < _MOST_WORDS and isinstance(leaf, _KINDS_OF_WORD):
                sign = [len(self.words)]
                self.words.append(leaf)
                self.signs.put(leaf, sign)
            if sign is not None:
                leaves[place] = sign
        return definitions.dumps((self.words[known:], tape.steps, leaves, tape.names))

    def read(self, data: bytes | memoryview) -> Any:
        new, steps, leaves, names = pickle.loads(data)
        self.words += new
        for place in range(len(leaves)):
            if type(leaves[place]) is list:
                leaves[place] = self.words[leaves[place][0]]
        tape = Tape(steps, leaves, 0, names)
        return self.constants.read(tape, ()) if names else tape.open(())
