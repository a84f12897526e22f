"""Compiles the hot modules, which musik/_package.py finds, and the bundled compiled model."""

import os
import sys
from pathlib import Path
from types import ModuleType

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, PlatformError

# A bare package stands in for musik, whose __init__ would import what is yet to be built.
sys.modules["musik"] = ModuleType("musik")
sys.modules["musik"].__path__ = [os.path.abspath("musik")]

from musik import _package  # noqa: E402
from musik.compiling import compiler  # noqa: E402

FAST = {"infer_types": True, "boundscheck": False, "wraparound": False, "binding": False, "embedsignature": True}
# Cython's paths for errors make a function look too big to inline, and a call costs as much as most of them do.
MACROS = [] if sys.platform == "win32" else [("CYTHON_INLINE", "inline __attribute__((always_inline))")]


class Build(build_ext):
    def run(self) -> None:
        self.parallel = os.cpu_count()
        for root in (".", self.build_lib):  # an extension that is no longer built would be imported before its source
            for path in [*Path(root, "musik").rglob("*.so"), *Path(root, "musik").rglob("*.pyd")]:
                name = ".".join(path.relative_to(root).parent.parts) + "." + path.name.partition(".")[0]
                if all(name != extension.name for extension in self.extensions):
                    path.unlink()
        try:
            super().run()
        except (CCompilerError, PlatformError) as error:
            cure = "install a C compiler and the Python headers, or set MUSIK_PURE=1 to install the slow form"
            raise SystemExit(f"musik could not be compiled ({error}); {cure}") from error


layout = {
    "packages": [*find_packages(include=["musik*"]), "musik.examples"]
    + [f"musik.examples.{name}" for name in find_packages("examples")],
    "package_dir": {"musik": "musik", "musik.examples": "examples"},
    "include_package_data": False,
}
if _package.PURE:
    setup(**layout)
else:
    scratch = Path("build", f"c-{_package.layout()}")  # Cython misses some of the modules that a .pxd outdates
    sources = _package.extensions().items()
    extensions = [
        Extension(name, [str(path)], define_macros=MACROS, extra_compile_args=compiler.C_FLAGS)
        for name, path in sources
    ]
    modules = cythonize(extensions, build_dir=str(scratch), compiler_directives={**compiler.DIRECTIVES, **FAST})
    phold, _ = compiler.extension(Path("examples/phold/nodes.py"), "musik.examples.phold.compiled", scratch / "model")
    setup(ext_modules=[*modules, phold], cmdclass={"build_ext": Build}, **layout)
