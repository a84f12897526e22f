"""Checkpoints: a folder with a manifest, which names the one generation of files that is whole.

All ranks write a new generation side by side. Rank 0 then replaces the manifest, in one rename, and only after that
deletes the old generation.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, NoReturn, NotRequired, TypedDict, TypeVar

from musik.core.instants import Instant
from musik.model import Model
from musik.state.constants import Constants
from musik.state.variables import Address
from musik.storage import archive, files, folder, settings
from musik.storage.files import Facts, FileEntry, StoredInstant

T = TypeVar("T")
Lineage = dict[str, int]  # the start and each resume that led here, by id, and up to which of its saves it was followed


class SavedFolder(TypedDict):
    """Where a checkpoint's run wrote its records, and how far it had got."""

    path: str
    beside: str
    segments: list[folder.Segment]
    writer: NotRequired[str | None]  # of the folder's index, if that held this run's own past


class Manifest(Facts):
    at: StoredInstant
    latest: StoredInstant
    reached: StoredInstant
    stop: StoredInstant
    floor: StoredInstant
    saves: NotRequired[Lineage]
    inputs: NotRequired[int]
    given: NotRequired[str]  # a digest of those since the start
    settings: NotRequired[FileEntry]
    folder: SavedFolder | None
    model: FileEntry
    glossary: FileEntry
    parts: list[FileEntry]


GENERATION = "generation-" + "[0-9a-f]" * 12
_IN_GENERATION = re.compile(r"model|settings|glossary|part-\d+")
FORMAT = files.Format[Manifest]("checkpoint", "checkpoint.json", 2, (GENERATION,), (GENERATION,))


class Checkpoint(NamedTuple):
    """One that has been opened. Its parts are read by the ranks."""

    path: Path
    manifest: Manifest
    classes: dict[str, object]
    variables: Sequence[Address] = ()  # of modules and classes, that its processes' code mentions

    def instant(self, key: Literal["at", "latest", "reached", "stop", "floor"]) -> Instant:
        return files.instant(self.manifest[key])

    def read(self, entry: FileEntry, constants: Constants | None = None, brought: tuple[object, ...] = ()) -> Any:
        return archive.loads(_contents(self.path, entry), self.classes, constants, brought)

    def vouch_for(self, entries: Sequence[FileEntry]) -> None:
        """Refuse damage to any of these now, if reading the first would build a generator."""
        if archive.has_generators(_contents(self.path, self.manifest["glossary"])):
            for entry in entries:
                _contents(self.path, entry)

    def segments(self) -> list[folder.Segment]:
        """What its run had written to its run folder."""
        return self.manifest["folder"]["segments"] if self.manifest["folder"] else []

    def find_folder(self) -> Path:
        """That folder: at the same place beside it, as when both were moved, or else where it was."""
        saved = self.manifest["folder"]
        assert saved is not None
        for place in (saved["beside"], saved["path"]):
            found = Path(os.path.normpath(self.path / place))
            if folder.FORMAT.run_in(found) == self.manifest["run"]:
                return found
        try:
            folder.FORMAT.read(found)
            cause = "it now holds another run"
        except ValueError as error:
            cause = str(error)
        raise ValueError(
            f"the records of {self.path} were in {found}, but {cause}; if they have moved, give that as out (--out)"
        )


def read_manifest(path: str | os.PathLike[str]) -> Manifest:
    """What a checkpoint says of itself. Nothing is unpickled."""
    return FORMAT.read(Path(os.path.abspath(path)))


def open_checkpoint(path: str | os.PathLike[str], interpreter: str, insist: bool) -> tuple[Model, Checkpoint]:
    """The checkpoint, and what is left of its model once the processes are made. Its settings are restored."""
    manifest, path, imported = read_manifest(path), Path(os.path.abspath(path)), set(sys.modules)
    checkpoint = Checkpoint(path, manifest, archive.read_glossary(_contents(path, manifest["glossary"]), path))
    if "settings" in manifest:
        saved = pickle.loads(_contents(path, manifest["settings"]))
        checkpoint = checkpoint._replace(variables=settings.restore(saved, path, interpreter, imported, insist))
    description = checkpoint.read(manifest["model"])
    model = Model(description["seed"], warm_up=description.get("warm_up", 0.0))
    model.add_many(description["processes"], _made_already)
    model.placement, model._names, model._links = description["placement"], description["names"], description["links"]
    return model, checkpoint


def _made_already(index: int) -> NoReturn:
    raise AssertionError("the processes of a loaded model come from its checkpoint")


def _contents(path: Path, entry: FileEntry) -> bytes:
    try:
        data = (path / entry["file"]).read_bytes()
    except FileNotFoundError:
        raise ValueError(
            f"the checkpoint {path} is partial: {entry['file']} is missing; copy the whole folder, and keep it where "
            "every rank can read it"
        ) from None
    if len(data) != entry["size"]:
        raise FORMAT.damaged(path, f"{entry['file']} has {len(data):,} bytes, and should have {entry['size']:,}")
    if hashlib.sha256(data).hexdigest() != entry["sha256"]:
        raise FORMAT.damaged(path, f"{entry['file']} does not match its checksum")
    return data


def check_place(path: Path) -> None:
    """Refuse a path that holds anything but a checkpoint."""
    if not FORMAT.owns(path):
        raise ValueError(f"{path} exists and is not a checkpoint; give a path that is new")


class Nowhere:
    """A sink for a pickle that is only tried."""

    def write(self, data: object) -> None:
        pass


class _Checksummed:
    """A file being written, with its size and checksum."""

    def __init__(self, file: archive.Sink) -> None:
        self.file, self.hash, self.size = file, hashlib.sha256(), 0

    def write(self, data: bytes | memoryview | pickle.PickleBuffer) -> None:
        raw = (
            data.raw() if isinstance(data, pickle.PickleBuffer) else memoryview(data)
        )  # an array may be in Fortran's order
        self.hash.update(raw)
        self.size += raw.nbytes
        self.file.write(raw)


def rehearse(model: Model, script: str | None, needs: archive.Needs) -> None:
    """Raise what `Generation.seal` would, and write nothing."""
    _write_model(model, Nowhere(), needs)
    archive.glossary(needs, script, Path())


def _write_model(model: Model, sink: archive.Sink, needs: archive.Needs) -> None:
    description = {"seed": model.seed, "warm_up": model.warm_up, "processes": len(model), "placement": model.placement}
    try:
        archive.dump({**description, "names": model._names, "links": model._links}, sink, needs)
    except OSError:
        raise
    except Exception as error:
        raise ValueError(
            f"the model's placement or links cannot be saved ({error}); keep what cannot be pickled out of them"
        ) from error


class Generation(NamedTuple):
    """The files that are being written for the checkpoint at `path`, in its folder `name`."""

    path: Path
    name: str

    def write(self, file_name: str, fill: Callable[[archive.Sink], T]) -> tuple[FileEntry, T]:
        name = f"{self.name}/{file_name}"
        with files.naming(self.path / name), (self.path / name).open("xb") as file:
            sink = _Checksummed(file)
            outcome = fill(sink)
            file.flush()
            os.fsync(file.fileno())
        return {"file": name, "size": sink.size, "sha256": sink.hash.hexdigest()}, outcome

    def seal(
        self,
        model: Model,
        script: str | None,
        take_settings: Callable[[archive.Needs], settings.Saved],
        parts: list[tuple[FileEntry, archive.Needs]],
        facts: Mapping[str, object],
    ) -> None:
        """Make it the checkpoint's generation, once all its parts are written."""
        needs = archive.Needs.of_all(needs for _, needs in parts)
        head, _ = self.write("model", lambda sink: _write_model(model, sink, needs))
        taken = take_settings(needs)
        entries = {"model": head, "settings": self.write("settings", lambda sink: pickle.dump(taken, sink, 5))[0]}
        glossary, _ = self.write("glossary", lambda sink: sink.write(archive.glossary(needs, script, self.path)))
        files.sync_folder(self.path / self.name)
        FORMAT.write(self.path, {**facts, **entries, "glossary": glossary, "parts": [entry for entry, _ in parts]})


def generations(path: Path) -> list[Path]:
    """Those in a checkpoint that hold nothing of the user's."""
    found = (each for each in path.glob(GENERATION) if each.is_dir())
    return [each for each in found if all(_IN_GENERATION.fullmatch(entry.name) for entry in each.iterdir())]


@contextlib.contextmanager
def begin(path: Path) -> Iterator[str]:
    """In a path that is locked, make a folder for a new generation. Then delete all that the manifest does not name."""
    name = f"generation-{secrets.token_hex(6)}"
    (path / name).mkdir(parents=True)
    try:
        yield name
    finally:
        try:
            kept = FORMAT.read(path)["model"]["file"].partition("/")[0]
            stale = [other for other in generations(path) if other.name != kept]
        except ValueError:
            stale = [path / name]
        for other in stale:
            shutil.rmtree(other, ignore_errors=True)
        for draft in FORMAT.drafts(path):
            draft.unlink(missing_ok=True)
