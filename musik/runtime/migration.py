"""Moving processes between ranks, while the run is paused and nothing is speculative or in transit.

A process's home rank, and the ranks that it leaves and joins, learn where it is. Any other sends to where it last knew
the process to be, and the message is forwarded; at the next pause the rank that forwarded it tells the sender.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from musik.core.message import Message
from musik.core.null_messages import NullMessages
from musik.kernel_processes.reflector import Reflector
from musik.runtime.rank import Rank
from musik.services import flags
from musik.services.host import Host
from musik.services.inbox import standing
from musik.state import pickling
from musik.state.constants import Constants

Letter = tuple[Any, ...]  # a Message's arguments


@dataclass
class Shipment:
    """What one rank has for another."""

    processes: list[bytes] = field(default_factory=list)
    changes: list[Letter] = field(default_factory=list)  # of their groups, still pending
    whereabouts: dict[int, int] = field(default_factory=dict)


def letters(messages: Iterable[Message]) -> list[Letter]:
    return [(m.to, m.at, m.source, m.number, m.data, m.priority, m.flags) for m in messages]


def reflector_of(rank: Rank) -> Reflector | None:
    reflector = rank.kernel.find(flags.REFLECTOR)
    return reflector if isinstance(reflector, Reflector) else None


def freeze(rank: Rank, host: Host) -> dict[str, Any]:
    """All that there is to one process. It stays where it is. Its model may hold the rank's `rng`."""
    reflector = reflector_of(rank)
    return {
        "id": host.id,
        "model": host.model,
        "counts": (host.draws, host.sent, host.spawned),
        "events": letters(standing(host.inbox.contents())),
        "groups": sorted(reflector.groups.get(host.id, ())) if reflector else [],
    }


def thaw(rank: Rank, frozen: dict[str, Any]) -> None:
    """Put a frozen process on a rank."""
    host = rank.new_host()
    rank.kernel.add(frozen["id"], host)
    if frozen["model"] is not None:
        host.adopt(frozen["model"])
    host.draws, host.sent, host.spawned = frozen["counts"]
    for group in frozen["groups"]:
        rank.kernel.reach(flags.REFLECTOR).join(host.id, group)  # type: ignore[attr-defined]
    for letter in frozen["events"]:
        host.deliver(Message(*letter))


def _constants(rank: Rank) -> Constants:
    """With the objects that the rank's processes share, so that a process which moves brings no copy of one."""
    constants: Constants = rank.context.constants
    if not rank.knows_shared:
        rank.knows_shared = True
        models = [host.model for host in rank.processes() if isinstance(host, Host) and host.model is not None]
        constants.add_shared(
            [(f"{type(model).__name__}.{name}", value) for name, value in model.kernel_attributes().items()]
            for model in models
        )
    return constants


def pack(rank: Rank, moves: dict[int, int], insist: bool) -> dict[int, bytes]:
    """Pickle those of the processes to move that live here. One that cannot be pickled stays, or is refused."""
    packed = {}
    for pid, destination in moves.items():
        host = rank.kernel.find(pid)
        if host is None or destination == rank.number or getattr(host, "model", host) is None:
            continue
        try:
            if not isinstance(host, Host):
                raise TypeError("only a SimProcess can")
            if hasattr(host.model, "kernel_unsavable"):
                raise TypeError(host.model.kernel_unsavable)  # type: ignore[union-attr]
            packed[pid] = pickling.parcel(freeze(rank, host), _constants(rank), (rank.context.rng,))
        except Exception as error:
            if insist:
                raise ValueError(
                    f"process {pid} cannot move ({error}); put it there from the start, with placement"
                ) from error
    return packed


def depart(rank: Rank, moves: dict[int, int], packed: dict[int, bytes]) -> dict[int, Shipment]:
    """Remove the packed processes, and return the shipment for each rank."""
    kernel, reflector = rank.kernel, reflector_of(rank)
    names = kernel.names
    shipments: defaultdict[int, Shipment] = defaultdict(Shipment)
    for pid, parcel in packed.items():
        host: Any = kernel.find(pid)
        kernel.remove(host)
        host.close()
        if reflector:
            reflector.forget(pid)
        shipments[moves[pid]].processes.append(parcel)
        # A forwarded message could break a null message's promise, so under those every rank is told.
        everyone = range(names.ranks) if isinstance(rank.lbts, NullMessages) else ()
        for told in {rank.number, moves[pid], names.home(pid), *everyone}:
            shipments[told].whereabouts[pid] = moves[pid]
    for message in reflector.take_changes(set(packed)) if reflector and packed else ():
        shipments[moves[message.source]].changes += letters([message])
    rank.migrations += len(packed)
    return dict(shipments)


def arrive(rank: Rank, shipments: dict[int, Shipment]) -> None:
    for shipment in shipments.values():
        rank.kernel.names.moved.update(shipment.whereabouts)
        for parcel in shipment.processes:
            thaw(rank, pickling.loads(parcel, _constants(rank), (rank.context.rng,)))
        for letter in shipment.changes:
            rank.kernel.route(Message(*letter))


def corrections(rank: Rank) -> dict[int, Shipment]:
    """Whereabouts for the ranks whose messages were forwarded, from a rank that is sure of them."""
    names = rank.kernel.names
    shipments: defaultdict[int, Shipment] = defaultdict(Shipment)
    for source, pid in rank.traffic.misdirected:
        # Only the home rank is never out of date, so any other points the sender there.
        home = names.home(pid)
        if source != home:
            shipments[source].whereabouts[pid] = names.rank_of(pid) if home == rank.number else home
    rank.traffic.misdirected = set()
    return dict(shipments)


def correct(rank: Rank, shipments: dict[int, Shipment]) -> None:
    names = rank.kernel.names
    for source, shipment in sorted(shipments.items()):
        for pid, where in shipment.whereabouts.items():
            sure = source == names.home(pid)
            if rank.kernel.find(pid) is None and names.moved.get(pid) != rank.number and (sure or pid in names.moved):
                names.moved[pid] = where
