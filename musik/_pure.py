"""Running from the source: with MUSIK_PURE=1 in the environment, as for a debugger, or in a clone that is not built."""

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, SourceFileLoader

_PACKAGE = os.path.dirname(__file__)
ROOT = os.path.dirname(_PACKAGE)
ASKED = os.environ.get("MUSIK_PURE", "") not in ("", "0")
UNBUILT = os.path.isdir(f"{ROOT}/examples/phold") and not os.path.exists(
    f"{_PACKAGE}/core/kernel{EXTENSION_SUFFIXES[0]}"
)

if ASKED:
    for package in ("", "core", "state", "services", "kernel_processes", "transport", "runtime"):
        folder = os.path.join(_PACKAGE, package).rstrip(os.sep)
        sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
if UNBUILT:
    sys.modules["musik"].__path__.append(ROOT)  # where `musik.examples` is, until it is installed
