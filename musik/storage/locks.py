"""A live run's hold on its folder or checkpoint: the system's lock on a file there, which goes when its holder dies.

Where the file system has no locks, it holds against the runs of this interpreter alone.
"""

from __future__ import annotations

import contextlib
import errno
import io
import os
import sys
import time
from pathlib import Path

NAME = "lock"
_PATIENCE = 5.0  # seconds; the ranks of a run that was killed outlive it for a moment
_POLL = 0.05
_BUSY = (errno.EAGAIN, errno.EACCES)  # any other error says that the file system cannot lock

_held: dict[tuple[int, int], io.FileIO] = {}  # by this interpreter, by device and inode


class Lock:
    """Holds a folder, which it makes if need be, until `release`. A ValueError says that a live run has it."""

    def __init__(self, folder: Path, cure: str) -> None:
        self.folder, self.made = folder, not folder.exists()
        deadline = time.monotonic() + _PATIENCE
        while True:
            _refuse_own(folder, cure)
            folder.mkdir(parents=True, exist_ok=True)
            self.file = (folder / NAME).open("ab", buffering=0)
            self.key = _identity(self.file.fileno())
            if _try(self.file, shared=False) and self.covers(folder):  # its last holder deletes it
                _held[self.key] = self.file
                return
            self.file.close()
            _wait(deadline, folder, cure)

    def covers(self, folder: Path) -> bool:
        """Whether this is that folder's lock, and has not been deleted."""
        return self.key == _identity(folder / NAME)

    def release(self) -> None:
        """It leaves nothing behind: no file, and no folder that was made for it and is still empty."""
        if self.file.closed:
            return
        _held.pop(self.key, None)
        if sys.platform == "win32":  # which deletes no file that is open
            self.file.close()
        with contextlib.suppress(OSError), contextlib.closing(self.file):
            if self.covers(self.folder) and not (self.folder / NAME).stat().st_size:  # or it is the user's
                (self.folder / NAME).unlink()
        if self.made:
            with contextlib.suppress(OSError):
                self.folder.rmdir()


def await_release(folder: Path, cure: str) -> None:
    """Return once no run holds a folder, or raise what `Lock` would. It writes nothing, and many may ask at once."""
    deadline = time.monotonic() + _PATIENCE
    _refuse_own(folder, cure)
    with contextlib.suppress(OSError), (folder / NAME).open("rb", buffering=0) as file:
        while not _try(file, shared=True):
            _wait(deadline, folder, cure)


def _identity(file: Path | int) -> tuple[int, int]:
    try:
        status = os.stat(file)
    except OSError:
        return -1, -1
    return status.st_dev, status.st_ino


def _try(file: io.FileIO, shared: bool) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # a locked byte cannot be read, so this one is far past the end
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _BUSY
    return True


def _refuse_own(folder: Path, cure: str) -> None:
    if _identity(folder / NAME) in _held:
        raise ValueError(f"{folder} is in use by a Simulation that is still open; close that, or {cure}")


def _wait(deadline: float, folder: Path, cure: str) -> None:
    if time.monotonic() >= deadline:
        raise ValueError(f"{folder} is in use by a run that is still going; let that end, or {cure}")
    time.sleep(_POLL)


def _disown() -> None:
    """A forked child, such as a pool's worker, would keep the locks after its parent was killed."""
    while _held:
        _held.popitem()[1].close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)
