"""Monitors for a SimPy resource. Importing this module imports SimPy.

Every request passes through one of the resource's two queues, and leaves it once the resource has changed. So queues
that tell of their changes see all that there is to see, cancellations and pre-emptions included.
"""

from __future__ import annotations

from typing import Any, SupportsIndex, TypeVar

import simpy
from simpy.resources.resource import SortedQueue

from musik.services.monitors.monitor import Level, Tally
from musik.services.views.simpy_environment import Environment

R = TypeVar("R", bound="simpy.Resource | simpy.Store | simpy.Container")


class Watch:
    """The names of its attributes, and of those of the queues, are part of the format of checkpoints."""

    def __init__(self, resource: Any, name: str) -> None:
        self.resource, self.serves = resource, isinstance(resource, simpy.Resource)
        self.held = Level(f"{name}.utilisation" if self.serves else f"{name}.stock")
        self.queue, self.wait = Level(f"{name}.queue"), Tally(f"{name}.wait")

    def note_holdings(self) -> None:
        resource = self.resource
        if self.serves:
            held = len(resource.users) / resource.capacity if resource.capacity else 0
        else:
            held = resource.level if isinstance(resource, simpy.Container) else len(resource.items)
        if held != self.held.value:
            self.held.set(held)


class WatchedQueue(list[Any]):
    """`waits` says whether it is the one whose length and waiting times are wanted."""

    watch: Watch
    waits: bool

    def append(self, request: Any) -> None:
        super().append(request)
        if self.waits:
            request._joined_at = request.env.now
            self.watch.queue.set(len(self))

    def pop(self, index: SupportsIndex = -1) -> Any:
        request = super().pop(index)
        if self.waits:
            self.watch.queue.set(len(self))
            if request.triggered:
                self.watch.wait.add(request.env.now - request._joined_at)
        self.watch.note_holdings()
        return request

    def remove(self, request: Any) -> None:
        super().remove(request)
        if self.waits:
            self.watch.queue.set(len(self))


class WatchedSortedQueue(WatchedQueue, SortedQueue):
    pass


def watch(resource: R, name: str) -> R:
    """Give a SimPy resource monitors, and return it. Call it in a `SimPyProcess`, before the resource is used.

    A `Resource` gets the levels `NAME.utilisation` and `NAME.queue`, and the tally `NAME.wait`. A `Store` or a
    `Container` gets `NAME.stock` in place of the first, and the others are of those who wait to `get`.
    """
    if not isinstance(resource, simpy.Resource | simpy.Store | simpy.Container) or not isinstance(name, str):
        raise TypeError(f"watch takes a SimPy Resource, Store or Container, and a name; not {resource!r} and {name!r}")
    if not isinstance(resource._env, Environment):
        raise ValueError(f"the resource {name!r} is in no run of musik's; make it with the env of a SimPyProcess")
    queues: dict[str, Any] = {"put_queue": resource.put_queue, "get_queue": resource.get_queue}
    for queue in queues.values():
        if isinstance(queue, WatchedQueue) or len(queue):
            raise ValueError(f"the resource {name!r} is watched or in use already; watch it once, where it is made")
        if type(queue) not in (list, SortedQueue):
            cure = "keep a musik.Level and a musik.Tally in it"
            raise TypeError(f"the resource {name!r} has a queue of its own kind, {type(queue).__name__}; {cure}")
    watcher = Watch(resource, name)
    for attribute, queue in queues.items():
        watched = WatchedQueue() if type(queue) is list else WatchedSortedQueue(queue.maxlen)
        watched.watch, watched.waits = watcher, (attribute == "put_queue") == watcher.serves
        setattr(resource, attribute, watched)
    if isinstance(resource, simpy.Resource):
        resource.queue = resource.put_queue
    watcher.note_holdings()
    return resource
