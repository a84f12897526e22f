"""Reading a run folder.

Its index, run.json, says how many bytes of which files count, so whatever a kill left half written is ignored. Each
start or resume adds a segment: a file for each rank, with rows later than those of the segment before. A file is a
series of frames, each with a checksum and rows of one kind.
"""

from __future__ import annotations

import heapq
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

from musik.result import Result, stats_from
from musik.services.committed import ROW_ORDER, Row
from musik.storage import archive, files
from musik.storage.files import Facts, FileEntry

_HEADER = struct.Struct("<QII")  # the size of the body and of the kind, and the CRC-32 of the body
_CHECK = struct.Struct("<I")  # the CRC-32 of the header and the kind


class Segment(TypedDict):
    records: list[FileEntry]
    kinds: list[str]
    glossary: str | None


class Index(Facts):
    segments: list[Segment]
    values: list[FileEntry]


FORMAT = files.Format[Index]("run folder", "run.json", 2, ())


def frame(kind: str, body: bytes) -> bytes:
    name = kind.encode(errors="surrogatepass")
    head = _HEADER.pack(len(body), len(name), zlib.crc32(body)) + name
    return b"".join([head, _CHECK.pack(zlib.crc32(head)), body])


def _bodies(folder: Path, file: str, size: int | None, kind: str) -> Iterator[bytes]:
    """Those of a file's frames of one kind. The file is not held open, for a run may have thousands of ranks."""
    wanted, place = kind.encode(errors="surrogatepass"), 0
    check_files(folder, [{"file": file, "size": size or 1}])
    size = size or (folder / file).stat().st_size
    while place < size:
        with (folder / file).open("rb") as stream:
            name = None
            while place < size and name != wanted:
                stream.seek(place)
                head = stream.read(_HEADER.size).ljust(_HEADER.size, b"\xff")
                length, name_length, checksum = _HEADER.unpack(head)
                start, place = place, place + _HEADER.size + name_length + _CHECK.size + length
                name = stream.read(name_length) if place <= size else b""
                if place > size or stream.read(_CHECK.size) != _CHECK.pack(zlib.crc32(head + name)):
                    raise FORMAT.damaged(folder, f"{file} does not match its checksum at byte {start:,}")
            if name != wanted:
                return
            body = stream.read(length)
        if zlib.crc32(body) != checksum:
            raise FORMAT.damaged(folder, f"{file} does not match its checksum at byte {start:,}")
        yield body


def check_files(folder: Path, entries: list[FileEntry]) -> None:
    for entry in entries:
        if not (folder / entry["file"]).is_file():
            raise FORMAT.damaged(folder, f"{entry['file']} is missing")
        if (folder / entry["file"]).stat().st_size < entry["size"]:
            raise FORMAT.damaged(folder, f"{entry['file']} has been cut short")


def _classes(folder: Path, segment: Segment) -> dict[str, object]:
    if segment["glossary"] is None:
        return {}
    return archive.read_glossary(b"".join(_bodies(folder, segment["glossary"], None, "")), folder)


class Rows:
    """The records of one kind, read from the folder each time that they are asked for."""

    def __init__(self, folder: Path, segments: list[Segment], kind: str) -> None:
        self.folder, self.segments, self.kind = folder, segments, kind

    def __iter__(self) -> Iterator[dict[str, object]]:
        return (row[4] for row in self.in_full())

    def in_full(self) -> Iterator[Row]:
        for segment in self.segments:
            if self.kind in segment["kinds"]:
                classes = _classes(self.folder, segment)
                yield from heapq.merge(*(self.of_file(entry, classes) for entry in segment["records"]), key=ROW_ORDER)

    def of_file(self, entry: FileEntry, classes: dict[str, object]) -> Iterator[Row]:
        for body in _bodies(self.folder, entry["file"], entry["size"], self.kind):
            yield from archive.loads(body, classes)


def rows_by_kind(folder: Path, segments: list[Segment]) -> dict[str, Rows]:
    return {kind: Rows(folder, segments, kind) for segment in segments for kind in segment["kinds"]}


def read_index(folder: str | os.PathLike[str]) -> Index:
    """The contents of a run folder's run.json. Nothing is unpickled."""
    return FORMAT.read(Path(folder))


def load(folder: str | os.PathLike[str]) -> Result:
    """Read the folder of a run that was given `out`. It holds pickles, so load only what comes from someone you trust.

    A run that is still going, or that was cut off, gives its records so far and no values.

    Raises:
        ValueError: It is not a run folder, or is damaged, or is from a later release.
    """
    index, folder = read_index(folder), Path(os.path.abspath(folder))
    segments = index["segments"]
    check_files(folder, [entry for segment in segments for entry in segment["records"]])
    classes = _classes(folder, segments[-1]) if index["values"] else {}
    values: dict[int, object] = {}
    for entry in index["values"]:
        for body in _bodies(folder, entry["file"], entry["size"], ""):
            values |= archive.loads(body, classes)
    return Result(
        {pid: values[pid] for pid in sorted(values)},
        rows_by_kind(folder, segments),
        index["time"],
        index["reason"],
        stats_from(index["stats"]),
        [stats_from(part) for part in index["rank_stats"]],
    )
