"""A paused rank's state as the plain data of a checkpoint's part, and back again on any number of ranks.

The keys, and the order within a letter, are the format: docs/checkpoints.md lists them.
"""

from __future__ import annotations

import contextlib
import io
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from musik.core.instants import BIRTH, PUBLICATION, Instant
from musik.core.message import Message
from musik.model import EXTERNAL
from musik.runtime import migration
from musik.runtime.rank import Rank
from musik.services import flags, payloads
from musik.services.host import Host
from musik.services.process import portable_state
from musik.state import buffers, pickling, tape
from musik.state.constants import is_token
from musik.storage import archive

Letter = tuple[float, int, int, int, int, Any]  # time, tick, source, number, priority, contents


class Nowhere:
    """A sink for a pickle that is only tried."""

    def write(self, data: Any) -> None:
        pass


def write(rank: Rank, rows: list[Any], sink: archive.Sink) -> archive.Needs:
    """Pickle all that is on a rank as one value, so that constants which its processes share are stored once."""
    reflector = migration.reflector_of(rank)
    mail = migration.letters(reflector.inbox.contents()) if reflector else []
    part = {
        "processes": [_entry(rank, process) for process in rank.processes()],
        "publications": [_opened(letter) for letter in mail if letter[1][1] & 3 == PUBLICATION and not rank.number],
        "changes": [_opened(letter) for letter in mail if letter[1][1] & 3 != PUBLICATION],
        "results": rank.context.results,
        "rows": rows,
        "later rows": rank.context.rows,
    }
    needs = archive.Needs()
    try:
        nodes = archive.dump(part, sink, needs, rank.context.constants, (rank.context.rng,))
        if needs.doubtful:
            _read_back(part, rank)
    except OSError:
        raise
    except Exception as error:
        cure = "keep it out of the state, and make it where it is used or drop it in __getstate__"
        raise ValueError(f"{next(_culprits(rank), 'an event')} cannot be saved ({error}); {cure}") from error
    if buffers.view_among(nodes) is not None:
        for host in rank.processes():  # processes may share a constant, so only a view within one is refused
            if isinstance(host, Host) and _has_view(rank, host.model):
                raise ValueError(
                    f"{type(host.model).__name__} {host.id} cannot be saved: it holds a NumPy view of other state; "
                    "keep the indices, and make the view where it is used"
                )
    return needs


def _read_back(value: Any, rank: Rank) -> None:
    file, needs = io.BytesIO(), archive.Needs()
    archive.dump(value, file, needs, rank.context.constants, (rank.context.rng,))
    try:
        archive.loads(file.getvalue(), needs.classes, None, (rank.context.rng,))
    except ValueError as error:
        raise TypeError(f"its pickle does not load: {error.__cause__}") from error


def _has_view(rank: Rank, value: Any) -> bool:
    return buffers.view_among(pickling.lay_out(value, None, (rank.context.rng,))[1]) is not None


def _entry(rank: Rank, host: Any) -> dict[str, Any]:
    if not isinstance(host, Host):
        raise ValueError(f"{type(host).__name__} {host.id} cannot be saved: only a SimProcess can; run it unbroken")
    frozen = migration.freeze(rank, host)
    events = [_opened(letter) for letter in frozen["events"]]
    for model in (host.model, *(letter[5][1] for letter in events if letter[1] & 3 == BIRTH)):
        if getattr(model, "kernel_unsavable", None):
            raise ValueError(f"{type(model).__name__} {host.id} cannot be saved: {model.kernel_unsavable}")  # type: ignore[union-attr]
    return {"id": host.id, "model": host.model, "counts": frozen["counts"], "groups": frozen["groups"], "mail": events}


def _culprits(rank: Rank) -> Iterator[str]:
    def fails(value: Any) -> bool:
        with contextlib.suppress(Exception):
            _read_back(value, rank)
            return False
        return True

    for host in rank.processes():
        if isinstance(host, Host) and host.model is not None and fails(host.model):
            who = f"{type(host.model).__name__} {host.id}"
            with contextlib.suppress(Exception):
                state = portable_state(host.model)["state"]
                for attributes in state if isinstance(state, tuple) else (state,):
                    yield from (f"the attribute {name!r} of {who}" for name in attributes if fails(attributes[name]))
            yield who


def _opened(letter: migration.Letter) -> Letter:
    _, (time, tick), source, number, data, priority = letter[:6]
    return time, tick, source, number, priority, (data[0], data[1].open(())) if tick & 3 == BIRTH else data


def _sealed(to: int, letter: Letter) -> Message:
    time, tick, source, number, priority, data = letter
    message = Message(to, (time, tick), source, number, data, priority)
    if tick & 3 == BIRTH:
        message.data = data[0], tape.write(data[1], (), is_token).tape()
    elif tick & 3 == PUBLICATION:
        payloads.load(message, payloads.seal(data[1]))
        message.data = data[0], message.data
    elif to != flags.REFLECTOR:
        payloads.load(message, payloads.seal(data))
    return message


def deal(rank: Rank, part: dict[str, Any]) -> dict[int, Any]:
    """Share out a part that this rank has read: its own share as it is, and each other rank's as a pickle."""
    names = rank.kernel.names
    rank.context.results.update(part["results"])
    rank.context.rows.extend(part["later rows"])
    shares: defaultdict[int, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for entry in part["processes"]:
        shares[names.home(entry["id"])]["processes"].append(entry)
    for letter in part["changes"]:
        shares[names.home(letter[2])]["mail"].append(letter)
    for number in range(names.ranks) if part["publications"] else ():
        shares[number]["mail"] += part["publications"]
    constants, brought = rank.context.constants, (rank.context.rng,)
    return {n: share if n == rank.number else pickling.dumps(share, constants, brought) for n, share in shares.items()}


def take(rank: Rank, share: Any) -> None:
    """Put a share in place."""
    if isinstance(share, bytes):
        share = pickling.loads(share, rank.context.constants, (rank.context.rng,))
    for entry in share["processes"]:
        events = migration.letters(_sealed(entry["id"], letter) for letter in entry["mail"])
        migration.thaw(rank, {**entry, "events": events})
    for letter in share["mail"]:
        rank.kernel.route(_sealed(flags.REFLECTOR, letter))


def set_clocks(rank: Rank, instant: Instant, latest: Instant, reached: Instant, stop: Instant) -> None:
    """Make an empty rank stand where the run stood."""
    rank.kernel.lbts, rank.context.latest, rank.context.reached = instant, latest, reached
    rank.kernel.add(flags.STOPPER, rank.stopper)
    if stop[0] < float("inf"):
        rank.kernel.route(Message(flags.STOPPER, stop, EXTERNAL, 0))
