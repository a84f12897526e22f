"""The MPI transport, through mpi4py. Nothing here is imported by a run on one rank."""

from __future__ import annotations

import atexit
import functools
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, TypeVar

from musik.state import pickling
from musik.transport.base import INSTALL_MPI, MOST_BYTES_IN_FLIGHT, MOST_MESSAGES_IN_FLIGHT, RunError, Status, paced
from musik.transport.environment import launched_by_open_mpi, launched_size

T = TypeVar("T")

_PERIOD = 2e-3  # seconds in a batch
_PIECE = 1 << 30  # bytes; MPI counts with 32 bits, so a larger message goes in pieces
_LAST, _MORE = 0, 1  # tags
_SPIN = 0.01  # idle seconds before a rank sleeps between polls

try:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:  # the library is looked at before it starts, which a wrong launcher can abort
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI, run
    from mpi4py.util import pkl5
except (ImportError, RuntimeError) as error:
    raise RunError(f"several ranks need MPI, which did not load ({error}); {INSTALL_MPI}") from error


def world_communicator() -> MPI.Intracomm:
    """COMM_WORLD, if it is the world that the launcher started."""
    if not MPI.Is_initialized():
        if launched_by_open_mpi() and "MPICH" in MPI.Get_library_version():
            raise _mismatch("the launcher is Open MPI's")
        MPI.Init_thread()
    if MPI.COMM_WORLD.size != launched_size():
        raise _mismatch(f"the launcher started {launched_size()} ranks, and each sees {MPI.COMM_WORLD.size}")
    return MPI.COMM_WORLD


def _mismatch(sign: str) -> RunError:
    library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].partition(",")[0].split())
    return RunError(
        f"the launcher and the MPI library ({library}) come from different MPIs: {sign}; use the mpiexec that belongs "
        "to that library (MUSIK_MPIEXEC names the one that musik starts), or choose the library with MPI4PY_LIBMPI"
    )


@functools.cache
def abort_on_uncaught_errors() -> None:
    """A script that fails on one rank would otherwise wait at its exit for the others, which wait for it."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        atexit.register(time.sleep, 0.2)  # for the other ranks to say the same, if they have failed too
        run.set_abort_status(error)

    sys.excepthook = hook


@functools.cache  # MPI has room for few operators, so each is made once
def _reduction(combine: Callable[[bytes, bytes], bytes], size: int) -> tuple[MPI.Datatype, MPI.Op]:
    def apply(incoming: Any, accumulated: Any, datatype: MPI.Datatype) -> None:
        memoryview(accumulated)[:] = combine(incoming, accumulated)

    return MPI.BYTE.Create_contiguous(size).Commit(), MPI.Op.Create(apply, commute=True)


def _rest(waited: float) -> None:
    """Give up the processor: at first for a moment, and after a long wait for a small share of it."""
    if waited < _SPIN and hasattr(os, "sched_yield"):
        os.sched_yield()
    else:
        time.sleep(min(0.005, waited / 64))


class MpiWorld:
    """This interpreter's one rank of a communicator. It is that rank's transport too."""

    timed = True

    def __init__(self, communicator: MPI.Intracomm, combine: Callable[[bytes, bytes], bytes]) -> None:
        self.wire = communicator.Dup()
        self.control = pkl5.Intracomm(communicator.Dup())  # pkl5 lifts the limit of 2 GB
        self.rank, self.size, self.combine = self.wire.rank, self.wire.size, combine
        self.transports = [self]
        self.in_flight: deque[tuple[MPI.Request, bytes | memoryview]] = (
            deque()
        )  # each request, with the buffer that it needs
        self.bytes_out = 0
        self.status = MPI.Status()
        self.reducing = MPI.REQUEST_NULL
        self.reduced = bytearray()

    def send(self, rank: int, data: bytes) -> None:
        for start in range(0, len(data), _PIECE):
            piece = data if len(data) <= _PIECE else memoryview(data)[start : start + _PIECE]
            tag = _MORE if start + _PIECE < len(data) else _LAST
            # A synchronous send is in flight until it is received, which is what flow control must know.
            self.in_flight.append((self.wire.Issend(piece, rank, tag), piece))
        self.bytes_out += len(data)

    def receive(self) -> tuple[int, bytearray] | None:
        status = self.status
        message = self.wire.Improbe(MPI.ANY_SOURCE, MPI.ANY_TAG, status)
        if message is None:
            return None
        data = bytearray(status.count)
        message.Recv(data)
        while status.tag == _MORE:
            message = self.wire.Mprobe(status.source, MPI.ANY_TAG, status)
            piece = bytearray(status.count)
            message.Recv(piece)
            data += piece
        return status.source, data

    def congested(self) -> bool:
        while self.in_flight and self.in_flight[0][0].Test():
            self.bytes_out -= len(self.in_flight.popleft()[1])
        return len(self.in_flight) > MOST_MESSAGES_IN_FLIGHT or self.bytes_out > MOST_BYTES_IN_FLIGHT

    def start_reduction(self, value: bytes) -> None:
        datatype, operator = _reduction(self.combine, len(value))
        self.reduced = bytearray(value)
        self.reducing = self.wire.Iallreduce(MPI.IN_PLACE, [self.reduced, 1, datatype], operator)

    def finish_reduction(self) -> bytes | None:
        return bytes(self.reduced) if self.reducing.Test() else None

    clock = staticmethod(time.perf_counter)

    def batch(self, steps: int, seconds: float) -> int:
        return paced(steps, seconds, _PERIOD)

    def drive(self, steps: Sequence[Callable[[], Status]]) -> None:
        (step,), idle_since, done, busy = steps, 0.0, Status.DONE, Status.BUSY
        while (status := step()) is not done:
            if status is busy:
                idle_since = 0.0
            else:
                idle_since = idle_since or time.perf_counter()
                _rest(time.perf_counter() - idle_since)

    def meet(self) -> None:
        """Wait for all ranks without spinning, as MPI's blocking collectives would."""
        barrier = self.control.Ibarrier()
        self.drive([lambda: Status.DONE if barrier.Test() else Status.IDLE])

    def gather(self, items: Sequence[T]) -> list[T]:
        packed = pickling.dumps(items[0])
        self.meet()
        return [
            items[0] if rank == self.rank else pickling.loads(data)
            for rank, data in enumerate(self.control.allgather(packed))
        ]

    def exchange(self, outgoing: Sequence[dict[int, T]]) -> list[dict[int, T]]:
        packed = [pickling.dumps(outgoing[0][rank]) if rank in outgoing[0] else None for rank in range(self.size)]
        self.meet()
        return [{rank: pickling.loads(data) for rank, data in enumerate(self.control.alltoall(packed)) if data}]

    def close(self) -> None:
        if not MPI.Is_finalized():
            self.wire.Free()
            self.control.Free()
