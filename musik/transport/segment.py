"""Memory that the ranks of a host share, and that no way of ending can leave behind.

It is a file with no name, which one rank makes and the others open through that rank's descriptor in /proc. Every page
is allotted at the start, so a shortage is an error then, and never a SIGBUS later.
"""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
import sys
from collections.abc import Callable

Gather = Callable[[object], list[object]]

_SHORTAGES = (errno.ENOSPC, errno.ENOMEM, errno.EFBIG)


class Unavailable(Exception):
    """The ranks of some host cannot share memory. It says why, and what would cure it."""


def share(size: int, rank: int, first: int, gather: Gather) -> memoryview:
    """Map `size` bytes of zeros that rank `first` makes. All ranks call this, and if one fails, it raises on all."""

    def agree(outcome: object) -> list[object]:
        outcomes = gather(outcome)
        for failure in outcomes:
            if isinstance(failure, str):
                raise Unavailable(failure)
        return outcomes

    with contextlib.ExitStack() as stack:
        offer = failure = None
        try:
            if rank == first:
                descriptor = _make(size, stack)
                offer = f"/proc/{os.getpid()}/fd/{descriptor}", _identity(descriptor)
        except OSError as error:
            failure = _explain(error, rank, size)
        found = agree(failure or offer)[first]
        assert isinstance(found, tuple)
        try:
            memory = _map(found[0], found[1], size)
        except OSError as error:
            failure = _explain(error, rank, size)
        agree(failure)  # the descriptor stays open until all have used it
    return memory


def _make(size: int, stack: contextlib.ExitStack) -> int:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, "it needs Linux")
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("musik")
    else:  # a Python that was built for an old C library
        descriptor = os.open("/dev/shm", os.O_TMPFILE | os.O_RDWR | os.O_EXCL, 0o600)
    stack.callback(os.close, descriptor)
    os.posix_fallocate(descriptor, 0, size)
    return descriptor


def _identity(file: int | str) -> tuple[int, int, int]:
    status = os.stat(file)
    return status.st_dev, status.st_ino, status.st_size


def _map(path: str, identity: tuple[int, int, int], size: int) -> memoryview:
    if _identity(path) != identity:  # in another namespace, that number is some other process's
        raise OSError(errno.ESRCH, "its host's first rank is not to be seen")
    with open(path, "r+b", buffering=0) as file:
        return memoryview(mmap.mmap(file.fileno(), size))


def _explain(error: OSError, rank: int, size: int) -> str:
    if error.errno in _SHORTAGES:
        cure = "raise the limits on memory and file size (ulimit -v and -f, or the container's)"
        return f"rank {rank} could not get {size / 2**20:.1f} MB of it ({error.strerror}); {cure}"
    cure = "run the ranks of a host on Linux, as one user, in one container that has /proc"
    return f"rank {rank} could not open it ({error.strerror}); {cure}"
