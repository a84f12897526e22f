"""Where each rank is: its host, the cores that it may use there, and whether it would share memory."""

from __future__ import annotations

import contextlib
import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from musik.core.kernel import COMPILED


class Place(NamedTuple):
    host: str
    cores: frozenset[int]
    quotas: dict[str, float]  # the cores' worth of time allowed to each control group that the rank is in
    shares: bool


def here() -> Place:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    shares = COMPILED and os.environ.get("MUSIK_SHARED_MEMORY") != "0"
    return Place(_host(), frozenset(cores), quotas(Path("/")), shares)


def _host() -> str:
    """Its name, and what tells apart two machines of one name."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/sys/kernel/random/boot_id').read_text('ascii')}"
    return socket.gethostname()


def quotas(root: Path) -> dict[str, float]:
    """Those of this process's control groups, of either version, and of the groups above them."""
    found = {}
    with contextlib.suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            group = Path(path.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents)):
                with contextlib.suppress(OSError, ValueError):  # no limit is "max", -1, or no file
                    quota, period = map(int, " ".join((folder / name).read_text("ascii") for name in files).split())
                    if quota > 0:
                        found[str(folder)] = quota / period
    return found


def crowded(places: Sequence[Place]) -> bool:
    """Whether some of these ranks, all of one host, outnumber the cores that they may use."""
    sets = {place.cores for place in places}
    sets.add(frozenset[int]().union(*sets))
    if any(sum(place.cores <= cores for place in places) > len(cores) for cores in sets):
        return True
    limits = {group: quota for place in places for group, quota in place.quotas.items()}
    return any(sum(group in place.quotas for place in places) > quota for group, quota in limits.items())
