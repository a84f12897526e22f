"""The format of what each rank notes about its own running, under FOLDER/telemetry, for `musik report`.

Each start or resumption of a run is a part, counted from 1, and each rank of a part has its own files, named PART-RANK:

- `.json`: the version, the settings and the tallies so far. It is replaced whole.
- `.samples`: one line for each `Sample`. They thin out as the run grows, so a day has about 1,400.
- `.trace` and `.undone`, if the run is traced: `Record`s of committed events, in order, and of rollbacks.
"""

import enum
import struct
from pathlib import Path
from typing import NamedTuple

VERSION = 1
SUBFOLDER = "telemetry"
RECORD = struct.Struct("<dqqqqqIHBxdd")


class Sample(NamedTuple):
    """A rank at one moment. From `working` on, the fields are totals since the run began."""

    clock: float  # seconds in this part's event loop
    lbts: float
    local_time: float
    memory: int
    history: int
    working: float
    saving: float
    undoing: float
    committed: int
    rolled_back: int


class Role(enum.IntEnum):
    EVENT = 0
    ALSO = 1  # a further event in the bag of the EVENT before it
    SPAWN = 2  # `source` was spawned by the EVENT before it
    UNDONE = 3  # an execution undone by the next rollback in the file
    STRAGGLER = 4  # a rollback, to the `time` of a message from `source`, that undid `count` events
    ANTI = 5  # the same, for an anti-message


class Record(NamedTuple):
    """The fields of RECORD. An event came as `source`'s send `number`, and made `count` sends from `first_send`."""

    time: float
    step: int
    process: int
    source: int
    number: int
    first_send: int
    count: int  # type: ignore[assignment]
    kind: int  # the place of the process's class in the rank's list
    role: int
    clock: float
    seconds: float  # of the processor, in the handler


def parts_in(folder: Path) -> int:
    """The number of the last part that a run's folder has, or 0."""
    numbers = (path.name.partition("-")[0] for path in (folder / SUBFOLDER).glob("*-*"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)
