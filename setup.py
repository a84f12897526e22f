"""Compiles the hot modules: each .pyx, and each .py that has a .pxd and no .pyx twin."""

import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, PlatformError

COMPILER = runpy.run_path("musik/compiler.py")
# Their .pxd is all that compiled callers need.
INLINE_ONLY = {"instants", "flags", "matching", "ordinary", "philox", "slots"}
FAST = {"infer_types": True, "boundscheck": False, "wraparound": False, "binding": False, "embedsignature": True}


def extensions() -> list[Extension]:
    twins = set(Path("musik").rglob("*.pyx"))
    typed = {path for path in Path("musik").rglob("*.pxd") if path.stem not in INLINE_ONLY}
    sources = twins | {path.with_suffix(".py") for path in typed if path.with_suffix(".pyx") not in twins}
    return [
        Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=COMPILER["C_FLAGS"])
        for path in sorted(sources)
    ]


class Build(build_ext):
    def run(self) -> None:
        self.parallel = os.cpu_count()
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
if os.environ.get("MUSIK_PURE", "") not in ("", "0"):
    setup(**layout)
else:
    scratch = Path("build", f"c-{COMPILER['layout']()}")  # Cython misses some of the modules that a .pxd outdates
    modules = cythonize(extensions(), build_dir=str(scratch), compiler_directives={**COMPILER["DIRECTIVES"], **FAST})
    phold, _ = COMPILER["extension"](
        Path("examples/phold/nodes.py"), "musik.examples.phold.compiled", scratch / "model"
    )
    setup(ext_modules=[*modules, phold], cmdclass={"build_ext": Build}, **layout)
