"""Lines and words of users' files, which can say where a mistake is."""

from __future__ import annotations

import bisect
import itertools
import os
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import musik

_SHOWN = 160  # characters of a line, in a message

FilePath = str | os.PathLike[str]


class ModelFileError(ValueError):
    """A mistake in a model's file. The message has the file, the line, the text and what was expected."""


class ModelFileWarning(musik.ModelWarning, UserWarning):
    """Something in a model's file that CD++ lets pass, but that may not be what was meant."""


class Line(NamedTuple):
    """A line of a file, as it was written."""

    file: str
    number: int
    text: str

    def describe(self, problem: str, near: str = "") -> str:
        """The problem, with the place and the text; of a long line, the part round `near`."""
        text = self.text.strip()
        start = max(0, text.lower().find(near) - _SHOWN // 2) if len(text) > _SHOWN else 0
        part = " ".join(text[start : start + _SHOWN].split())
        shown = "..." * (start > 0) + part + "..." * (start + _SHOWN < len(text))
        return f"{self.file}:{self.number}: {_printable(problem)}" + f"\n    {_printable(shown)}" * bool(shown)

    def template(self, near: str = "") -> str:
        """The same with a NUL for the problem, which is not known until a rule runs."""
        head, _, tail = self.describe("", near).partition("\n")
        return f"{head}\0\n{tail}"

    def error(self, problem: str, near: str = "") -> ModelFileError:
        return ModelFileError(self.describe(problem, near))

    def warn(self, problem: str) -> None:
        warnings.warn(self.describe(problem), ModelFileWarning, stacklevel=1)  # one place, so each is given once


class Word(NamedTuple):
    """Some text from a line, in lower case, and as it was written."""

    text: str
    line: Line
    written: str

    @classmethod
    def of(cls, written: str, line: Line) -> Word:
        return cls(written.lower(), line, written)

    def error(self, problem: str) -> ModelFileError:
        return self.line.error(problem, self.text)

    def expected(self, what: str) -> ModelFileError:
        return self.error(f"expected {what}, but found {quoted(self.written)}")


class Phrase:
    """Words joined by spaces, so that they can be read with no regard to spacing, and traced back to their lines."""

    def __init__(self, words: Sequence[Word]) -> None:
        self.words = words
        self.text = " ".join(word.text for word in words)
        self._starts = array("q", itertools.accumulate((len(word.text) + 1 for word in words[:-1]), initial=0))

    def word_at(self, place: int) -> Word:
        return self.words[bisect.bisect(self._starts, place) - 1]

    def items(self, pattern: str, what: str) -> Iterator[tuple[re.Match[str], Word]]:
        """Read it all as a series of `pattern`, between which there may be commas. `what` describes one."""
        item, place = re.compile(rf"(?:{pattern})[ ,]*"), 0
        while place < len(self.text):
            match = item.match(self.text, place)
            if match is None:
                raise self.word_at(place).expected(what)
            yield match, self.word_at(place)
            place = match.end()


def quoted(text: str) -> str:
    """Text from a file, for a message."""
    return f"`{text[:60]}{'...' * (len(text) > 60)}`"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
