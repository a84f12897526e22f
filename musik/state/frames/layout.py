"""The terms in which one version of CPython is described."""

from __future__ import annotations

from typing import NamedTuple

WORD = 8  # bytes

# In every version that is described:
RUNNING, CLEARED = 0, 4  # stages of a generator. It is new or suspended below the first, and finished above it.
FINALIZED = 1  # a bit of the word before an object, with which the collector notes that its finalizer has run

# A frame's *shape* is its stage, four bytes for its place in the code, low first, and then one of these for each slot:
OBJECT, EMPTY, NUMBER = 0, 1, 2
HEADER = 5


class Layout(NamedTuple):
    """Where the parts of a generator lie, in bytes from its start. A coroutine has the same.

    Attributes:
        handled: The exception that it is handling.
        stage: One signed byte.
        locals: The dict that `locals()` made, if any.
        frame_object: What `gi_frame` or a traceback made, if any.
        place: A pointer into the bytecode.
        top: How many slots are in use, in four bytes.
        slots: The variables, the cells and then the stack.
        drops_code: Whether a frame that is cleared lets go of its code.
        tag: The bit that marks a slot's reference as not counted, or 0. With it, two low bits mark a bare number, and
            `top` is a pointer to the first free slot.
        beyond: How many bytes after the instruction that suspended it `place` points.
    """

    handled: int
    stage: int
    code: int
    function: int
    globals: int
    builtins: int
    locals: int
    frame_object: int
    previous: int
    place: int
    top: int
    slots: int
    drops_code: bool = False
    tag: int = 0
    beyond: int = 0
