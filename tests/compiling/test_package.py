"""What is compiled follows from the files, at any depth."""

import runpy
import shutil
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
from commands import script, succeed

import musik

ROOT = Path(__file__).parents[2]
SUFFIX = EXTENSION_SUFFIXES[0]
INLINE = """\
# cdef class Remark:
from libc.math cimport INFINITY
ctypedef (double, int) pair
cdef enum:
    ONE
cdef extern from "math.h":
    double floor(double x)
cdef inline int add(
    int a, int b
) noexcept:
    cdef int total = a + b
    return total
"""


@pytest.fixture
def deep(tmp_path):
    """A new nested folder, in a tree with all of musik's build and none of its compiled modules."""
    shutil.copytree(ROOT / "musik", tmp_path / "musik", ignore=shutil.ignore_patterns("*.so", "*.pxd", "*.pyx"))
    folder = tmp_path / "musik/services/new/deep"
    folder.mkdir(parents=True)
    for package in (folder, folder.parent):
        (package / "__init__.py").touch()
    script(folder, "def twice(n): return 2 * n", "part.py")
    return folder


def package(root):
    return runpy.run_path(root / "musik/_package.py")


@pytest.mark.parametrize(
    ("more", "compiled"),
    [
        ("", False),
        ("cdef class Part:\n    pass", True),
        ("cpdef int twice(int n)", True),
        ("cdef int inline_count", True),
        ("cpdef enum Colour:\n    RED", True),
        ("cdef inline int twice(int n)  # its body: in the .py\ncdef enum:\n    TWO", True),
    ],
)
def test_a_pxd_needs_an_extension_if_it_exports_something(deep, tmp_path, more, compiled):
    script(deep, INLINE + more, "part.pxd")
    found = package(tmp_path)["extensions"]()
    assert found == ({"musik.services.new.deep.part": Path("musik/services/new/deep/part.py")} if compiled else {})


def test_a_twin_is_compiled_in_place_of_its_source(deep, tmp_path):
    script(deep, "cpdef int twice(int n)", "part.pxd")
    (deep / "part.pyx").touch()
    listed = succeed([sys.executable, "-I", "musik/_package.py"], tmp_path).split()
    assert listed == ["musik/services/new/deep/part.pxd", "musik/services/new/deep/part.pyx"]


def test_the_layout_changes_with_a_declaration_and_with_its_place(deep, tmp_path):
    layouts = set()
    for text in ("cdef int a", "cdef long a"):
        script(deep, text, "part.pxd")
        layouts.add(package(tmp_path)["layout"]())
    (deep / "part.pxd").rename(deep.parent / "part.pxd")
    assert len({*layouts, package(tmp_path)["layout"]()}) == 3


def test_musik_pure_reaches_every_folder(deep, tmp_path):
    (deep / f"part{SUFFIX}").touch()
    program = "from musik.services.new.deep import part; print(part.__file__)"
    assert succeed([sys.executable, "-c", program], tmp_path, {"MUSIK_PURE": "1"}) == f"{deep / 'part.py'}\n"


@pytest.mark.skipif(not musik.COMPILED, reason="it needs a C compiler")
def test_the_build_finds_a_new_module_and_removes_what_it_no_longer_makes(deep, tmp_path):
    shutil.copy(ROOT / "setup.py", tmp_path)
    (tmp_path / "examples").mkdir()
    script(deep, "cpdef int twice(int n)", "part.pxd")
    with (tmp_path / "musik/compiling/compiler.py").open("a") as file:  # PHOLD would need the kernel's declarations
        file.write("def extension(path, name, scratch): return _cythonize(Path('examples/a.py'), name, scratch)")
    (tmp_path / "examples/phold").mkdir()
    (tmp_path / "examples/a.py").touch()
    (tmp_path / "lib/musik").mkdir(parents=True)
    leftovers = [deep.parent / f"part{SUFFIX}", tmp_path / f"musik/model{SUFFIX}", tmp_path / f"lib/musik/gone{SUFFIX}"]
    for path in leftovers:
        path.touch()
    succeed([sys.executable, "setup.py", "build_ext", "--inplace", "--build-lib", "lib"], tmp_path)
    assert (deep / f"part{SUFFIX}").exists()
    assert not any(path.exists() for path in leftovers)
