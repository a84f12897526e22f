"""Telling a slip of the keyboard from another word. It errs towards another word, since no warning may be false."""

from __future__ import annotations

import re
from collections.abc import Iterable

_WORD = re.compile(r"\d+|[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")


def meant(given: str, known: Iterable[str]) -> str | None:
    """The first of the known names that `given` looks like a misspelling of."""
    words = _words(given)
    return next((name for name in known if words and _near(words, _words(name))), None)


def _words(name: str) -> list[str]:
    """A sign counts as a word, as in "x+", "x-" and "t-1"."""
    words = _WORD.findall(_HUMP.sub(" ", name).casefold())
    return words + re.findall(r"^[^\w\s]+|[^\w\s]+$|-(?=\d)|[^\w\s.-]", name.strip())


def _near(one: list[str], other: list[str]) -> bool:
    if "".join(one) == "".join(other):  # but for case and separators
        return [word for word in one if word.isdigit()] == [word for word in other if word.isdigit()]
    unlike = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    return len(one) == len(other) and len(unlike) == 1 and _is_slip(*sorted(unlike[0], key=len))


def _is_slip(short: str, long: str) -> bool:
    """Short words, and words that differ in a first or last letter, are mostly words in their own right."""
    if not (short.isalpha() and long.isalpha()) or len(short) < 3:
        return False
    if long in (f"{short}s", f"{short}es", f"{short.removesuffix('y')}ies"):
        return True
    place = next((place for place, letter in enumerate(short) if letter != long[place]), len(short))
    if len(short) < len(long):
        least = 5 if place < len(short) else 6
        return short[place:] == long[place + 1 :] and place > 0 and len(long) >= least
    if short[place + 1 :] == long[place + 1 :]:
        return 0 < place < len(long) - 1 and len(long) >= 5
    swapped = short[place : place + 2] == long[place : place + 2][::-1]
    return swapped and short[place + 2 :] == long[place + 2 :] and len(long) >= 4
