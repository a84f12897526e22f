"""The text of users' files: finding them, decoding them, and saying where in them a mistake is."""

from __future__ import annotations

import bisect
import codecs
import itertools
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

MAX_FILE_BYTES = 128 * 2**20
_SHOWN = 160  # characters of a line, in a message
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")  # byte-order mark, zero-width space, and the end-of-file mark of DOS

FilePath = str | os.PathLike[str]


class ModelFileError(ValueError):
    """A mistake in a model's file. The message has the file, the line, the text and what was expected."""


class ModelFileWarning(UserWarning):
    """Something in a model's file that CD++ lets pass, but that may not be what was meant."""


class Line(NamedTuple):
    """A line of a file, as it was written."""

    file: str
    number: int
    text: str

    def describe(self, problem: str, near: str = "") -> str:
        """The problem, with the place and the text; of a long line, the part round `near`."""
        text = " ".join(self.text.split())
        start = max(0, text.lower().find(near) - _SHOWN // 2) if len(text) > _SHOWN else 0
        shown = "..." * (start > 0) + text[start : start + _SHOWN] + "..." * (start + _SHOWN < len(text))
        return f"{self.file}:{self.number}: {_printable(problem)}" + f"\n    {_printable(shown)}" * bool(shown)

    def error(self, problem: str, near: str = "") -> ModelFileError:
        return ModelFileError(self.describe(problem, near))

    def warn(self, problem: str) -> None:
        warnings.warn(self.describe(problem), ModelFileWarning, stacklevel=2)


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
        self._starts = list(itertools.accumulate((len(word.text) + 1 for word in words[:-1]), initial=0))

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


def read_lines(path: FilePath) -> list[Line]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Latin-1, whatever ends them."""
    with open(find_file(os.fspath(path), [Path()]) or path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ModelFileError(f"{path} is over the limit of {MAX_FILE_BYTES // 2**20} MiB for one file")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise ModelFileError(f"{path} is damaged at byte {error.start} ({error.reason}); save it as UTF-8") from None
    text = _INVISIBLE.sub("", text).rstrip("\0")
    if "\0" in text:
        raise ModelFileError(f"{path} is not a text file; save it as plain text")
    name = os.fspath(path)
    return [Line(name, number, line) for number, line in enumerate(re.split(r"\r{0,2}\n|\r", text), 1)]


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):  # UTF-16 with no mark: its first character is a plain one
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def find_file(name: str, folders: Iterable[Path]) -> Path | None:
    """The file that a name means, in the first of the folders that has it, whatever the letter case and slashes."""
    for folder in folders:
        try:
            path = folder / name
            if not path.is_file():
                path = folder
                for part in Path(name.replace("\\", "/")).parts:
                    path = path / part if (path / part).exists() else _namesake(path, part)
            if path.is_file():
                return path
        except OSError:
            continue
    return None


def named_file(name: Word, folder: Path) -> Path:
    """A file that a model in `folder` names. CD++ looks in the working directory, which here comes second."""
    path = find_file(name.written.strip("\"'"), [folder, Path()])
    if path is None:
        raise name.error(f"there is no file {quoted(name.written)} in {folder.resolve()} or the working directory")
    return path


def _namesake(folder: Path, name: str) -> Path:
    matches = sorted(entry for entry in os.listdir(folder) if _folded(entry) == _folded(name))
    if len(matches) > 1 and name.lower() not in matches:  # CD++ itself opens the one in lower case
        raise ModelFileError(f"{name} could mean any of {', '.join(matches)} in {folder}; write the exact name")
    return folder / (matches[0] if len(matches) == 1 else name.lower())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", _decode(os.fsencode(name))).casefold()
