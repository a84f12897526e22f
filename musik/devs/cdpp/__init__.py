"""Models in the CD++ language, and the files that go with them. Times are in milliseconds."""

from musik.devs.cdpp.atomics import Generator, Processor, Queue, Transducer
from musik.devs.cdpp.datafiles import read_events, read_palette, read_partition
from musik.devs.cdpp.loader import load
from musik.devs.cdpp.logs import write_final, write_log, write_output
from musik.devs.cdpp.source import ModelFileError, ModelFileWarning

__all__ = [
    "Generator",
    "ModelFileError",
    "ModelFileWarning",
    "Processor",
    "Queue",
    "Transducer",
    "load",
    "read_events",
    "read_palette",
    "read_partition",
    "write_final",
    "write_log",
    "write_output",
]
