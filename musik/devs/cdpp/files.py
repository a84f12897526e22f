"""Find users' files and decode them, within a limit of size for each kind."""

import codecs
import contextlib
import os
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

from musik.devs.cdpp.source import FilePath, Line, ModelFileError, Word, quoted

_MIB = 2**20
_PIECE = 2**16  # bytes that are read, or characters that are split into lines, at a time
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = "\ufeff\u200b\x1a"  # byte-order mark, zero-width space, and the end-of-file mark of DOS
_LINE_ENDS = ("\r\r\n", "\r\n", "\r")


class Kind(NamedTuple):
    """A kind of file, and its limits."""

    name: str
    mebibytes: int
    line_length: int = 1_000_000


MODEL = Kind("a model or a file of macros", 16, 8_000_000)
VALUES = Kind("a file of initial values", 128)
EVENTS = Kind("a file of events", 128)
PARTITION = Kind("a partition", 16)
PALETTE = Kind("a palette", 1)


class Text(NamedTuple):
    """A file or a part of one, whose line ends are all newlines."""

    file: str
    content: str
    kind: Kind
    first: int = 1  # the number of its first line

    def pieces(self) -> Iterator[Self]:
        """The text in short runs of whole lines."""
        content, first, start = self.content, self.first, 0
        while start < len(content):
            end = content.find("\n", start + _PIECE) + 1 or len(content)
            yield self._replace(content=content[start:end], first=first)
            start, first = end, first + content.count("\n", start, end)

    def lines(self) -> Iterator[Line]:
        """Those that are not blank. Each is made when it is wanted, as it takes many times the room of its text."""
        file, longest = self.file, self.kind.line_length
        for piece in self.pieces():
            for number, text in enumerate(piece.content.split("\n"), piece.first):
                if len(text) > longest:
                    shown = Line(file, number, text[:_PIECE])
                    raise shown.error(f"the line is over the limit of {longest:,} characters; split it up")
                if text and not text.isspace():
                    yield Line(file, number, text)


def read_text(path: FilePath, kind: Kind) -> Text:
    """A file in UTF-8, UTF-16, UTF-32 or Latin-1, whatever ends its lines."""
    try:
        content = _decode(_read_bytes(path, kind))
    except UnicodeDecodeError as error:
        raise ModelFileError(f"{path} is damaged at byte {error.start} ({error.reason}); save it as UTF-8") from None
    for mark in _INVISIBLE:
        content = content.replace(mark, "")
    content = content.rstrip("\0")
    if "\0" in content:
        raise ModelFileError(f"{path} is not a text file; save it as plain text")
    for end in _LINE_ENDS:
        content = content.replace(end, "\n")
    return Text(os.fspath(path), content, kind)


def _read_bytes(path: FilePath, kind: Kind) -> bytearray:
    data, most = bytearray(), kind.mebibytes * _MIB
    with open(find_file(os.fspath(path), [Path()]) or path, "rb") as file:
        size = os.fstat(file.fileno()).st_size  # a pipe or a device has none, so it is counted as it comes
        while size <= most and (piece := file.read(_PIECE)):
            data += piece
            size = max(size, len(data))
    if size > most:
        cure = "check that it is the file you meant, or make it smaller"
        raise ModelFileError(f"{path} is over the limit of {kind.mebibytes} MiB for {kind.name}; {cure}")
    return data


def _decode(data: bytes | bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):  # UTF-16 with no mark: its first character is a plain one
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    unmarked = memoryview(data)[len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8) :]
    with contextlib.suppress(UnicodeDecodeError):
        return str(unmarked, "utf-8")
    return str(unmarked, "latin-1")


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
