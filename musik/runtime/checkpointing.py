"""Checkpoints: a folder with a manifest, which names the one generation of files that is whole.

All ranks write a new generation side by side. Rank 0 then replaces the manifest, in one rename, and only after that
deletes the old generation.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from musik.model import Model
from musik.runtime import checkpoint_parts
from musik.runtime.collective import Collective
from musik.runtime.rank import Rank
from musik.services.context import Context
from musik.storage import archive, files

FORMAT = files.Format("checkpoint", "checkpoint.json", 2, ("generation-*", "lock"))


class Checkpoint(NamedTuple):
    """One that has been opened. Its parts are read by the ranks."""

    path: Path
    manifest: dict[str, Any]
    classes: dict[str, type]

    def instant(self, key: str) -> tuple[float, int]:
        time, tick = self.manifest[key]
        return files.or_infinity(time), tick

    def read(self, entry: dict[str, Any], context: Context | None = None) -> Any:
        """The contents of a file: of a part, given the `context` of the rank that is to have it."""
        state = () if context is None else (context.constants, (context.rng,))
        return archive.loads(_contents(self.path, entry), self.classes, *state)


class _Tally:
    """A file being written, with its size and checksum."""

    def __init__(self, file: archive.Sink) -> None:
        self.file, self.hash, self.size = file, hashlib.sha256(), 0

    def write(self, data: Any) -> None:
        data = data.raw() if hasattr(data, "raw") else data  # an array's buffer may be in Fortran's order
        self.hash.update(data)
        self.size += memoryview(data).nbytes
        self.file.write(data)


def read_manifest(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What a checkpoint says of itself. Nothing is unpickled."""
    return FORMAT.read(Path(os.path.abspath(path)))


def open_checkpoint(path: str | os.PathLike[str]) -> tuple[Model, Checkpoint]:
    """The checkpoint, and what is left of its model once the processes are made."""
    manifest, path = read_manifest(path), Path(os.path.abspath(path))
    checkpoint = Checkpoint(path, manifest, archive.read_glossary(_contents(path, manifest["glossary"]), path))
    description = checkpoint.read(manifest["model"])
    model = Model(description["seed"])
    model.add_many(description["processes"], _made_already)
    model.placement, model._names, model._links = description["placement"], description["names"], description["links"]
    return model, checkpoint


def _made_already(index: int) -> Any:
    raise AssertionError("the processes of a loaded model come from its checkpoint")


def _describe(model: Model) -> dict[str, Any]:
    names, links = model._names, model._links
    return {"seed": model.seed, "processes": len(model), "placement": model.placement, "names": names, "links": links}


def _contents(path: Path, entry: dict[str, Any]) -> bytes:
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
    return data  # type: ignore[no-any-return]


def check_place(path: Path, run: str | None = None) -> None:
    """Refuse a path that holds anything but a checkpoint; and, given a run's id, a checkpoint of another run."""
    if not FORMAT.owns(path):
        raise ValueError(f"{path} exists and is not a checkpoint; give a path that is new")
    if run is not None and (path / FORMAT.document).exists() and FORMAT.run_in(path) != run:
        raise ValueError(
            f"{path} holds the checkpoint of another run; go on with that by `musik resume`, give another path, "
            "or replace it with overwrite=True (--overwrite)"
        )


def rehearse(collective: Collective, model: Model, script: str | None) -> None:
    """Refuse a model that cannot be saved, and write nothing."""
    nowhere = checkpoint_parts.Nowhere()
    needs = archive.Needs.of_all(collective.collect(lambda rank: checkpoint_parts.write(rank, [], nowhere), False))

    def seal() -> None:
        _write_model(model, nowhere, needs)
        archive.glossary(needs, script, Path())

    collective.lead(seal)


def _write_model(model: Model, sink: archive.Sink, needs: archive.Needs) -> None:
    try:
        archive.dump(_describe(model), sink, needs)
    except OSError:
        raise
    except Exception as error:
        raise ValueError(
            f"the model's placement or links cannot be saved ({error}); keep what cannot be pickled out of them"
        ) from error


def save(
    collective: Collective,
    path: Path,
    model: Model,
    script: str | None,
    rows: Callable[[Rank], list[Any]],
    facts: dict[str, Any],
) -> None:
    """Write the state of paused ranks, with the `rows` that each holds in memory, and `facts` in the manifest."""

    def write(name: str, fill: Callable[[archive.Sink], Any]) -> tuple[dict[str, Any], Any]:
        with files.naming(path / name), (path / name).open("xb") as file:
            tally = _Tally(file)
            outcome = fill(tally)
            file.flush()
            os.fsync(file.fileno())
        return {"file": name, "size": tally.size, "sha256": tally.hash.hexdigest()}, outcome

    def write_part(rank: Rank) -> tuple[dict[str, Any], archive.Needs]:
        return write(f"{generation}/part-{rank.number}", lambda sink: checkpoint_parts.write(rank, rows(rank), sink))

    def seal() -> None:
        needs = archive.Needs.of_all(needs for _, needs in parts)
        head, _ = write(f"{generation}/model", lambda sink: _write_model(model, sink, needs))
        glossary, _ = write(f"{generation}/glossary", lambda sink: sink.write(archive.glossary(needs, script, path)))
        files.sync_folder(path / generation)
        FORMAT.write(path, {**facts, "model": head, "glossary": glossary, "parts": [entry for entry, _ in parts]})

    with contextlib.ExitStack() as stack:
        generation = collective.lead(lambda: stack.enter_context(_new_generation(path)))
        parts = collective.collect(write_part, everywhere=False)
        collective.lead(seal)


@contextlib.contextmanager
def _new_generation(path: Path) -> Iterator[str]:
    """Make a folder for the files, and afterwards delete all that the manifest does not name."""
    check_place(path)
    path.mkdir(parents=True, exist_ok=True)
    with (path / "lock").open("a") as lock:
        if sys.platform != "win32":
            import fcntl

            # The ranks of a run that was killed can outlive it for a moment. Some file systems have no locks.
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        name = f"generation-{secrets.token_hex(6)}"
        (path / name).mkdir()
        try:
            yield name
        finally:
            try:
                kept = FORMAT.read(path)["model"]["file"].partition("/")[0]
                stale = [folder for folder in path.glob("generation-*") if folder.name != kept]
            except ValueError:
                stale = [path / name]
            for folder in stale:
                shutil.rmtree(folder, ignore_errors=True)
            for draft in path.glob(f"{FORMAT.document}.*.new"):
                draft.unlink(missing_ok=True)


def restore(collective: Collective, checkpoint: Checkpoint, hold: Callable[[Rank, list[Any]], None]) -> None:
    """Fill empty ranks. Each reads some of the parts, passes processes to their homes, and is given rows to `hold`."""
    clocks = [checkpoint.instant(key) for key in ("at", "latest", "reached", "stop")]

    def give(rank: Rank) -> dict[int, list[Any]]:
        checkpoint_parts.set_clocks(rank, *clocks)
        outgoing: defaultdict[int, list[Any]] = defaultdict(list)
        rows = []
        for entry in checkpoint.manifest["parts"][rank.number :: collective.size]:
            part = checkpoint.read(entry, rank.context)
            rows += part["rows"]
            for number, share in checkpoint_parts.deal(rank, part).items():
                (own[rank.number] if number == rank.number else outgoing[number]).append(share)
        hold(rank, rows)
        return dict(outgoing)

    def take(rank: Rank, incoming: dict[int, list[Any]]) -> None:
        for shares in (own.pop(rank.number, []), *incoming.values()):
            for share in shares:
                checkpoint_parts.take(rank, share)

    own: defaultdict[int, list[Any]] = defaultdict(list)
    collective.swap(give, take)
