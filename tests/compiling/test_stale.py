"""A compiled model that does not fit runs from its source, with a warning that gives the command."""

import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.machinery import EXTENSION_SUFFIXES

import pytest
from commands import MPIEXEC, MUSIK, finish, script, succeed
from differential import COMPILE

import musik

pytestmark = [
    pytest.mark.skipif(not musik.COMPILED, reason="a compiled model needs the compiled core"),
    pytest.mark.xdist_group("mpi"),  # with those here that start ranks, so that the model is compiled once
]

MODEL = """\
import musik


class Node(musik.SimProcess):
    lookahead = 1.0
    seen: int

    def __init__(self):
        self.seen = 0

    def init(self):
        self.send(self.id, 0.0)

    def execute(self, event):
        self.seen += 1
        self.send(1 - self.id, 1.0)

    def result(self):
        return self.seen


def build():
    model = musik.Model()
    model.add_many(2, lambda _: Node())
    return model
"""

# An extension with no stamp starts by importing the modules of the C types that it knew.
UNSTAMPED = """\
#include <Python.h>
static int start(PyObject *module) {
    return PyImport_ImportModule("musik.services.process") && PyImport_ImportModule("musik.services.gone") ? 0 : -1;
}
static PyModuleDef_Slot slots[] = {{Py_mod_exec, start}, {0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "nodes", .m_slots = slots};
PyMODINIT_FUNC PyInit_nodes(void) { return PyModuleDef_Init(&definition); }
"""

EXTENSION = f"nodes{EXTENSION_SUFFIXES[0]}"
ORDERS = ["import musik, nodes", "import nodes, musik"]
RUN = "; print(nodes.__file__.endswith('.py'), musik.run(nodes.build(), 4.5).values[0])"
BY_PATH = f"""\
import importlib.util, os, musik
spec = importlib.util.spec_from_file_location("nodes", os.path.abspath("{EXTENSION}"))
nodes = importlib.util.module_from_spec(spec)
spec.loader.exec_module(nodes)"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder for each state that an extension can be in, with a checkpoint that the compiled model wrote."""
    root = tmp_path_factory.mktemp("stale")
    (root / "current").mkdir()
    script(root / "current", MODEL, "nodes.py")
    succeed([sys.executable, "-c", COMPILE, "0", "nodes.py"], root / "current")
    succeed([*MUSIK, "run", "nodes.py", "--until", "2", "--checkpoint", "saved"], root / "current")
    for state in ("edited", "other layout", "unstamped"):
        shutil.copytree(root / "current", root / state)
    script(root / "edited", MODEL + "# edited\n", "nodes.py")
    head, mark, tail = (root / "current" / EXTENSION).read_bytes().partition(b"musik layout ")
    (root / "other layout" / EXTENSION).write_bytes(head + mark + b"0" + tail[1:])
    link = [*shlex.split(sysconfig.get_config_var("LDSHARED")), "-fPIC", f"-I{sysconfig.get_path('include')}"]
    subprocess.run([*link, script(root, UNSTAMPED, "old.c"), "-o", root / "unstamped" / EXTENSION], check=True)
    return root


@pytest.fixture(params=["edited", "other layout", "unstamped"])
def stale(made, request):
    return made / request.param


def python(program, folder, environment=None):
    return finish([sys.executable, "-c", program], folder, environment)


def warned(done, folder):
    """What a program printed, once it has succeeded and given the command."""
    assert done.returncode == 0, done.stderr
    said = next(line for line in done.stderr.splitlines() if "ModelWarning" in line)
    assert shlex.split(said.split("`")[1]) == ["musik", "compile", str(folder / "nodes.py")]
    return done.stdout


@pytest.mark.parametrize("start", [*ORDERS, BY_PATH])
def test_a_current_extension_runs_in_silence(made, start):
    done = python(start + RUN, made / "current")
    assert (done.stdout, done.stderr) == ("False 5\n", "")


@pytest.mark.parametrize("start", ORDERS)
def test_a_stale_one_runs_from_its_source(stale, start):
    done = python(start + RUN, stale)
    assert warned(done, stale) == "True 5\n"
    assert done.stderr.count("Warning") == 1
    assert ("nodes.py was changed" if stale.name == "edited" else "another version of musik") in done.stderr


@pytest.mark.parametrize("state", ["edited", "other layout"])
def test_so_does_one_that_is_loaded_by_its_path(made, state):
    assert warned(python(BY_PATH + RUN, made / state), made / state) == "True 5\n"


@pytest.mark.parametrize("start", ORDERS)
def test_so_does_any_on_the_uncompiled_core(made, start):
    done = python(start + RUN, made / "current", {"MUSIK_PURE": "1"})
    assert warned(done, made / "current") == "True 5\n"
    assert "without MUSIK_PURE" in done.stderr


@pytest.mark.parametrize("command", ["run nodes.py", "verify nodes.py --skip ranks,resume", "resume saved"])
def test_the_commands_run_it(stale, command, tmp_path):
    folder = shutil.copytree(stale, tmp_path / "copy")
    warned(finish([*MUSIK, *command.split(), "--until", "5"], folder), folder)


def test_its_source_goes_on_from_its_checkpoint(stale):
    program = "import musik; print(musik.Simulation.load('saved').run(4.5).values[0])"
    assert warned(python(program, stale), stale) == "5\n"


@pytest.mark.mpi
@pytest.mark.parametrize("launcher", [[], [MPIEXEC, "-n", "2"]], ids=["from a script", "mpiexec"])
def test_real_ranks_run_it_with_one_warning(made, launcher):
    program = "import nodes, musik; assert musik.run(nodes.build(), 4.5, ranks=2).stats.committed == 10"
    done = finish([*launcher, sys.executable, "-c", program], made / "unstamped")
    warned(done, made / "unstamped")
    assert done.stderr.count("ModelWarning") == 1


@pytest.mark.parametrize("start", ORDERS)
@pytest.mark.parametrize("state", ["other layout", "unstamped"])
def test_with_no_source_it_is_refused(made, state, start, tmp_path):
    shutil.copy(made / state / EXTENSION, tmp_path)
    last = python(start, tmp_path).stderr.splitlines()[-1]
    assert last.startswith("ImportError") and f"put that back and run `musik compile {tmp_path / 'nodes.py'}`" in last


def test_a_current_one_needs_no_source(made, tmp_path):
    shutil.copy(made / "current" / EXTENSION, tmp_path)
    assert python(ORDERS[0] + RUN, tmp_path).stdout == "False 5\n"


def test_the_second_try_at_an_import_leaves_no_trace(made):
    program = "import sys\ndef tracer(*_): return tracer\nsys.settrace(tracer)\nimport nodes, musik\n"
    program += "print(sys.gettrace() is tracer, sys.exception(), musik.compiling.stale._Finder in sys.meta_path)"
    assert python(program, made / "unstamped").stdout == "True None True\n"


def test_a_library_with_no_source_is_not_read(made, tmp_path):
    (tmp_path / "site-packages").mkdir()
    shutil.copy(made / "unstamped" / EXTENSION, tmp_path / "site-packages")
    assert "No module named 'musik.services.gone'" in python(ORDERS[0], tmp_path / "site-packages").stderr


def test_the_command_in_the_warning_cures_it(made, tmp_path):
    folder = shutil.copytree(made / "unstamped", tmp_path / "copy")
    succeed([sys.executable, "-c", COMPILE, "0", folder / "nodes.py"], tmp_path)
    done = python(ORDERS[1] + RUN, folder)
    assert (done.stdout, done.stderr) == ("False 5\n", "")
