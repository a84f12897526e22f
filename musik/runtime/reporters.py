"""The processes of a rank that have a `result`, so that a pause passes over those that have none."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence

from musik.core.kernel import Process
from musik.runtime.residents import Residents
from musik.services.host import Host
from musik.services.process import SimProcess


class Reporters:
    def __init__(self, residents: Residents) -> None:
        self.residents = residents
        self.kinds: set[type[SimProcess]] = set()  # that define `result`
        self.hosts: list[Host] | None = None  # once all have been asked; some may have left since

    def admit(self, host: Host) -> Host:
        if self.hosts is not None and type(host.process) in self.kinds:
            self.hosts.append(host)
            if len(self.hosts) > 2 * len(host.kernel.processes):
                self.hosts = None
        return host

    def to_ask(self, kinds: Iterable[type[SimProcess]]) -> Sequence[Process]:
        """All at first, since an instance may have a `result` of its own. `kinds` are all that the rank has had."""
        reporting = {kind for kind in kinds if kind.result is not SimProcess.result}
        if self.hosts is None or reporting != self.kinds or self.residents.kernel.checking:
            self.kinds, self.hosts = reporting, None
            return self.residents()
        self.hosts = [host for host in self.hosts if host.index >= 0]
        return self.hosts

    def note(self, answered: Container[int]) -> None:
        """After asking: the ids of those that gave a value."""
        if self.hosts is None:
            hosts = (process for process in self.residents() if isinstance(process, Host))
            self.hosts = [host for host in hosts if type(host.process) in self.kinds or host.id in answered]
