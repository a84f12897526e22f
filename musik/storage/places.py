"""Who may write where, so that no run destroys what another has left."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from musik.storage import checkpoint, folder, locks, study
from musik.storage.checkpoint import Lineage, Manifest

REPLACED = "replaced"  # in a checkpoint: the last one of another run, or of a later time, that a save took the place of


def refuse_stored(path: str | os.PathLike[str]) -> None:
    """Refuse to write to one of the files of a run folder, a checkpoint or a study, or among them."""
    real = Path(os.path.realpath(path))
    for place in (real, *real.parents):
        for kind in (folder.FORMAT, checkpoint.FORMAT, study.FORMAT):
            if kind.keeps(place):
                raise ValueError(f"{path} is among the files of the {kind.name} {place.parent}; give another path")


def refuse_overlap(out: Path, saved: Path) -> None:
    """A checkpoint may lie in the run's folder, apart from that folder's own files, and not the other way round."""
    out, saved = Path(os.path.realpath(out)), Path(os.path.realpath(saved))
    if out.is_relative_to(saved) or any(saved.is_relative_to(out / name) for name in folder.FORMAT.contents):
        raise ValueError(f"out ({out}) and checkpoint ({saved}) overlap; give two paths side by side")


def await_last_save(path: str, options: Mapping[str, object]) -> None:
    """Before a load that would write where the checkpoint's run did: the ranks of a killed run may still be saving."""
    again = options.get("checkpoint")
    if isinstance(again, str | os.PathLike) and os.path.realpath(again) == os.path.realpath(path):
        locks.await_release(Path(path), "give another checkpoint (--checkpoint) and out (--out)")
    elif "out" not in options and checkpoint.read_manifest(path)["folder"]:
        locks.await_release(Path(path), "give another out (--out), or out=None")


def lock_folder(path: Path) -> locks.Lock:
    refuse_stored(path)
    if not folder.FORMAT.owns(path):
        raise ValueError(f"{path} exists and is not a run folder; give a folder that is new or empty")
    return locks.Lock(path, "give another out (--out), or out=None")


def lock_checkpoint(path: Path) -> locks.Lock:
    refuse_stored(path)
    checkpoint.check_place(path)
    return locks.Lock(path, "give another path")


def lineage_of(manifest: Manifest) -> Lineage:
    """One that does not say what led to it is known by its generation."""
    return manifest.get("saves") or {manifest["run"]: 0, manifest["model"]["file"]: 0}


def foreign(path: Path, own: Lineage) -> str | None:
    """What the checkpoint at a path is, unless there is none or the run with this lineage has passed through it."""
    if not (path / checkpoint.FORMAT.document).exists():
        return None
    try:
        theirs = lineage_of(checkpoint.read_manifest(path))
    except ValueError:
        return "a checkpoint that cannot be read"
    if all(name in own and count <= own[name] for name, count in theirs.items()):
        return None
    return (
        "a later checkpoint of this run, or another branch" if theirs.keys() & own else "the checkpoint of another run"
    )


@contextlib.contextmanager
def setting_aside(path: Path) -> Iterator[None]:
    """Keep the checkpoint at a path as REPLACED, if the block, which saves over it, succeeds."""
    draft, kept = path / f"{REPLACED}-{secrets.token_hex(6)}", path / REPLACED
    if not checkpoint.FORMAT.owns(kept):
        raise ValueError(f"{kept} is in the way of the checkpoint that this save replaces; move it, or save elsewhere")
    locks.await_release(kept, "give another path")
    draft.mkdir()
    try:
        for generation in path.glob(checkpoint.GENERATION):
            shutil.copytree(generation, draft / generation.name, copy_function=_link)
        shutil.copy(path / checkpoint.FORMAT.document, draft)
        yield
        kept.mkdir(exist_ok=True)
        for generation in checkpoint.generations(kept):
            shutil.rmtree(generation)
        shutil.copytree(draft, kept, copy_function=os.replace, dirs_exist_ok=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
