"""Whether this interpreter is one of several ranks that a launcher or the user started, and acting with them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeVar

from musik.options import Options
from musik.transport.base import RunError
from musik.transport.environment import launched_task

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


def together(prepare: Callable[[], T], options: Mapping[str, object]) -> T:
    """Prepare for a simulation. If that fails on one rank, it fails on all, so that none is left waiting."""
    layout = Options.given({name: options[name] for name in ("ranks", "transport", "communicator") if name in options})

    def failures(own: str | None) -> list[str | None]:
        communicator = communicator_of(layout)
        return communicator.allgather(own) if communicator else [own]

    def blame(said: list[str | None]) -> RunError:
        rank = next(rank for rank, failure in enumerate(said) if failure)
        return RunError(f"rank {rank} failed where another did not ({said[rank]}); all hosts must see the same files")

    try:
        prepared = prepare()
    except Exception as error:
        if not all(said := failures(str(error) or repr(error))):
            raise blame(said) from None
        raise
    if any(said := failures(None)):
        raise blame(said)
    return prepared


def communicator_of(options: Options) -> Intracomm | None:
    """The ranks that this interpreter is one of, if it has company."""
    given = options.communicator
    if given is None and (options.ranks == 1 or options.transport == "simulated" or world_size() == 1):
        return None
    if given is not None and (not given or given.Is_inter()):
        raise ValueError("communicator is null or an intercommunicator; give an intracommunicator that has this rank")
    size, source = (world_size(), "the launcher started") if given is None else (given.size, "the communicator has")
    if options.ranks not in (None, size):
        cure = "leave ranks out" + (", or give 1 for each to run alone" if given is None else "")
        raise ValueError(f"{source} {size} ranks, but ranks is {options.ranks}; {cure}")
    if given is not None:
        return given if size > 1 else None
    from musik.transport.joining import abort_on_uncaught_errors, world_communicator

    communicator = world_communicator()
    abort_on_uncaught_errors()
    return communicator


def world_size() -> int:
    """How many ranks the launcher started, or 1. MPI is started to find that out only if the launcher does not say."""
    task = launched_task()
    if task is None or task.exact:
        return task.size if task else 1
    try:
        from musik.transport.joining import world_communicator
    except RunError:
        if task.size > 1:
            raise
        return 1  # with no MPI to ask, and no sign of another task
    return world_communicator().size
