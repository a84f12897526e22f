"""What the package is made of, as its files show. setup.py and the Makefile run this before musik can be imported."""

import functools
import os
import re
import sys
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

if sys.implementation.name != "cpython":  # even the uncompiled form saves state by CPython's layout of objects
    raise ImportError(f"musik does not run on {sys.implementation.name}; use CPython 3.11 or later")

VERSION = "0.1.0"
FOLDER = os.path.dirname(os.path.abspath(__file__))
PUBLIC = ("musik", "musik.core", "musik.devs", "musik.devs.cdpp")
MODELS = ("musik.devs", "musik.examples")  # written on the public names alone, like anybody's model
PURE = os.environ.get("MUSIK_PURE", "") not in ("", "0")
BUILT = os.path.exists(f"{FOLDER}/core/kernel{EXTENSION_SUFFIXES[0]}")

# A declaration that a module must export: not a C type or constant, nor an inline function that comes with its body.
_EXPORT = r"(?m)^(cpdef|cdef(?! +(enum|extern|struct|union|packed)\b| +inline\b(.|\n[ )])*:))\b"


def files(pattern: str) -> list[Path]:
    """Those at any depth, from the package's parent."""
    return sorted(path.relative_to(os.path.dirname(FOLDER)) for path in Path(FOLDER).rglob(pattern))


def extensions() -> dict[str, Path]:
    """The source of each compiled module: its .pyx, or else the .py of a .pxd that exports something."""
    typed = [path.with_suffix(".py") for path in files("*.pxd") if re.search(_EXPORT, re.sub("#.*", "", _read(path)))]
    return {".".join(path.with_suffix("").parts): path for path in typed + files("*.pyx")}


@functools.cache
def layout() -> int:
    """A checksum of what a compiled model depends on: the C declarations, their places, and the functions it calls."""
    parts = [path.as_posix() + _read(path) for path in files("*.pxd") + files("support.py")]
    return zlib.crc32("".join([VERSION, *parts]).encode())


def _read(path: Path) -> str:
    return (Path(FOLDER).parent / path).read_text("utf-8")


if __name__ == "__main__":
    print(*files("*.pxd"), *extensions().values())
