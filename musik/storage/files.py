"""Files that survive a kill or a full disk, and that show when they have been damaged."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, NotRequired, TypedDict, TypeVar, cast

from musik._package import VERSION
from musik.core.instants import Instant
from musik.storage import locks

_LARGEST_DOCUMENT = 1 << 28  # bytes

StoredInstant = tuple[float | None, int]


class FileEntry(TypedDict):
    file: str
    size: int
    sha256: NotRequired[str]
    last: NotRequired[dict[str, int]]  # in a file of records, the place of each kind's last link


class Facts(TypedDict):
    """What a checkpoint and a run folder both say of their run."""

    run: str
    seed: int
    processes: int
    names: dict[str, int]
    ranks: int
    options: dict[str, Any]
    until: float | None
    time: float
    reason: str
    stats: dict[str, float]
    rank_stats: list[dict[str, float]]


Document = TypeVar("Document", bound=Mapping[str, object])


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in an error, such as a full disk's, that has none."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def replace(path: Path, data: bytes) -> None:
    """Write a file so that, whatever happens, it has either its old contents or the new."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        with naming(path), draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def finite(number: float) -> float | None:
    """JSON has no infinity, so it is written as null."""
    return number if number < math.inf else None


def or_infinity(number: float | None) -> float:
    return math.inf if number is None else float(number)


def stored(at: Instant) -> StoredInstant:
    return finite(at[0]), at[1]


def instant(at: StoredInstant) -> Instant:
    return or_infinity(at[0]), at[1]


def relative(path: str | Path, start: Path) -> str:
    """The way from `start` to a path, or the path itself if there is none, as between drives on Windows."""
    try:
        return os.path.relpath(path, start)
    except ValueError:
        return str(path)


@dataclasses.dataclass
class Format(Generic[Document]):
    """A kind of folder that is described by one JSON document, with a version and a checksum."""

    name: str
    document: str
    version: int
    contents: tuple[str, ...]  # patterns of what else musik keeps there
    early: tuple[str, ...] = ()  # and of those that it may put there before the document

    def write(self, folder: Path, contents: Mapping[str, object]) -> None:
        contents = {"format": f"musik {self.name}", "version": self.version, "musik": VERSION, **contents}
        replace(folder / self.document, json.dumps({**contents, "sha256": _digest(contents)}, indent=1).encode())

    def read(self, folder: Path) -> Document:
        """The document. A ValueError says why it cannot be trusted."""
        path = folder / self.document
        if not folder.exists():
            raise ValueError(f"there is no {self.name} at {folder}; check the path")
        if not path.is_file():
            if folder.is_dir() and any(folder.iterdir()) and self.owns(folder):
                raise ValueError(f"the {self.name} {folder} is partial: it has no {self.document}")
            raise ValueError(f"{folder} is not a {self.name}, which is a folder that has a {self.document}")
        if path.stat().st_size > _LARGEST_DOCUMENT:
            raise self.damaged(folder, f"{self.document} is over {_LARGEST_DOCUMENT >> 20} MiB")
        try:
            contents = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise self.damaged(folder, f"{self.document} is not JSON ({error})") from None
        if not isinstance(contents, dict) or contents.get("format") != f"musik {self.name}":
            raise ValueError(f"{folder} is not a {self.name}: musik did not write its {self.document}")
        if isinstance(contents.get("version"), int) and contents["version"] > self.version:
            raise ValueError(
                f"the {self.name} {folder} has format {contents['version']}, from musik {contents.get('musik')}, and "
                f"this musik reads formats up to {self.version}; upgrade it"
            )
        if contents.pop("sha256", None) != _digest(contents):
            raise self.damaged(folder, f"{self.document} does not match its checksum")
        return cast(Document, contents)

    def damaged(self, folder: Path, how: str) -> ValueError:
        return ValueError(f"the {self.name} {folder} is damaged: {how}; restore it from a copy")

    def owns(self, folder: Path) -> bool:
        """Whether musik may write here without harm to anything of the user's."""
        if not folder.is_dir():
            return not folder.exists()
        if (folder / self.document).is_file():
            with (folder / self.document).open("rb") as file:
                return f'"musik {self.name}"'.encode() in file.read(512).replace(b"\0", b"")  # as in UTF-16
        drafts, patterns = self.drafts(folder), (*self.early, locks.NAME)
        return all(entry in drafts or any(map(entry.match, patterns)) for entry in folder.iterdir())

    def drafts(self, folder: Path) -> list[Path]:
        """Of the document, which `replace` leaves if it is killed."""
        return [
            each
            for each in folder.glob(f"{self.document}.*.new")
            if each.stem.removeprefix(f"{self.document}.").isdecimal()
        ]

    def keeps(self, path: Path) -> bool:
        """Whether a path is one of musik's own entries in such a folder."""
        named = any(path.match(pattern) for pattern in (self.document, locks.NAME, *self.contents))
        return named and (path.parent / self.document).is_file() and self.owns(path.parent)

    def run_in(self, folder: Path) -> str | None:
        """The id of the run that a folder belongs to, if that can be read."""
        try:
            return str(self.read(folder)["run"])
        except ValueError:
            return None


def _digest(contents: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()
