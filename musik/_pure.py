"""With MUSIK_PURE=1 in the environment, import the source of each compiled module instead, as for a debugger."""

import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader

if os.environ.get("MUSIK_PURE", "") not in ("", "0"):
    for package in ("", "core", "services", "kernel_processes", "transport"):
        folder = os.path.join(os.path.dirname(__file__), package).rstrip(os.sep)
        sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
