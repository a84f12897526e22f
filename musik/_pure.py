"""Running from the source: with MUSIK_PURE=1, in a clone that is not built, or in place of a stale compiled model."""

import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader

from musik._package import BUILT, FOLDER, PURE
from musik.compiling import stale

ROOT = os.path.dirname(FOLDER)
UNBUILT = not BUILT and os.path.isdir(f"{ROOT}/examples/phold")

stale.install()
if PURE:
    for folder, _, _ in os.walk(sys.modules["musik"].__path__[0]):
        sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
if UNBUILT:
    sys.modules["musik"].__path__.append(ROOT)  # where `musik.examples` is, until it is installed
