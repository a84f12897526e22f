"""The interface that every transport offers."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

T = TypeVar("T")


class RunError(RuntimeError):
    """A run could not start or go on, for a reason outside the model."""

    __module__ = "musik"


class Status(enum.Enum):
    BUSY = enum.auto()
    IDLE = enum.auto()
    DONE = enum.auto()


class Transport(Protocol):
    """One rank's end of the network. No call waits for another rank, and messages between two keep their order."""

    rank: int

    def send(self, rank: int, data: bytes) -> None: ...

    def receive(self) -> tuple[int, bytes | bytearray] | None:
        """A message that has arrived, with the rank that sent it."""

    def congested(self) -> bool:
        """Whether so much is waiting to be received that this rank should produce no more."""

    def start_reduction(self, value: bytes) -> None: ...

    def finish_reduction(self) -> bytes | None:
        """All ranks' values combined, once that is done."""

    def clock(self) -> float:
        """Seconds, by which the rank paces itself."""

    def batch(self, steps: int, seconds: float) -> int:
        """How many steps to run between polls, given that `steps` last took `seconds`."""


class World(Protocol):
    """All the ranks of a run, as seen from one interpreter, which runs those in `transports`.

    Every interpreter makes the same calls in the same order, with one item for each of its ranks.
    """

    size: int
    timed: bool  # whether clocks are real

    @property
    def transports(self) -> Sequence[Transport]: ...

    def drive(self, steps: Sequence[Callable[[], Status]]) -> None:
        """Call each rank's step until it is done."""

    def gather(self, items: Sequence[T]) -> list[T]:
        """The items of all ranks, in order of rank."""

    def exchange(self, outgoing: Sequence[dict[int, T]]) -> list[dict[int, T]]:
        """From items by destination, to items by source."""

    def close(self) -> None: ...


INSTALL_MPI = (
    'install musik with its `mpich` extra (pip install ".[mpich]"), or load the MPI of this site and use `mpi`'
)
MOST_BYTES_IN_FLIGHT = 8 << 20
MOST_MESSAGES_IN_FLIGHT = 256


def paced(steps: int, seconds: float, period: float) -> int:
    """The size of a batch that takes about `period`, changed by small steps."""
    return max(1, min(2 * steps, int(steps * period / seconds) if seconds > 0 else 2 * steps))
