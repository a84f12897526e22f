"""A resume gives the variables of modules and classes the values that the saved run had, or says that it has not."""

import decimal
import importlib
import os
import sys
import textwrap
from unittest import mock

import numpy as np
import pytest
from commands import script, succeed
from tiny import model_of

import musik
from musik import simulation
from musik.cli.main import main
from musik.state import arithmetic

pytestmark = pytest.mark.filterwarnings("error")

CONFIG = """
    import dataclasses, math, pathlib

    @dataclasses.dataclass
    class Scenario:
        staff: int = 1
        title: str = ""

    HERE = pathlib.Path(__file__).parent
    SPEED, PRICES = 1.0, None
    GAP = 1 / 60 * math.sqrt(4)
    SCENARIO = Scenario(staff=2)
    TABLE = [n * n for n in range(3)]
    CACHE = {}
"""
MODEL = """
    import musik
    import mill_config as config
    from mill_config import SCENARIO

    class Mill(musik.SimProcess):
        rate = 1.0

        def result(self):
            config.CACHE[self.now] = config.HERE
            return self.rate, config.GAP, SCENARIO.staff, config.TABLE[2]

    def build(rate: float = 2.0):
        Mill.rate, SCENARIO.staff, config.TABLE[2] = rate, 5, 9
        model = musik.Model()
        model.add(Mill())
        return model
"""
SAVED = (4.0, 1 / 30, 5, 9)


class Project:
    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch

    def restart(self, *edits):
        """As in a new interpreter."""
        self.monkeypatch.setattr(simulation, "INTERPRETER", "another")
        for name in ("mill", "mill_config"):
            sys.modules.pop(name, None)
            file = self.folder / f"{name}.py"
            for old, new in edits:
                file.write_text(file.read_text().replace(old, new))

    def resume(self):
        with musik.Simulation.load("saved") as resumed:
            return resumed.run(2).values[0]


@pytest.fixture
def project(tmp_path, monkeypatch):
    script(tmp_path, CONFIG, "mill_config.py")
    script(tmp_path, MODEL, "mill.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    musik.run(importlib.import_module("mill").build(4.0), 1, checkpoint="saved")
    yield (made := Project(tmp_path, monkeypatch))
    made.restart()


def test_what_build_set_is_restored(project):
    project.restart()
    assert project.resume() == SAVED


def test_so_it_is_after_an_import_where_the_source_shows_what_was_set(project):
    project.restart()
    importlib.import_module("mill")
    with pytest.warns(musik.ModelWarning, match=r"TABLE is not as it was.*so it gets the saved value"):
        assert project.resume() == SAVED


def test_a_computed_value_that_the_program_names_is_left_to_it(project):
    project.restart()
    importlib.import_module("mill").config.TABLE[2] = 6
    with pytest.warns(musik.ModelWarning, match=r"TABLE is not as it was.*its present value"):
        assert project.resume() == (4.0, 1 / 30, 5, 6)


def test_an_environment_variable_that_differs_is_named(project, monkeypatch):
    class Reader(musik.SimProcess):
        def result(self):
            return os.environ.get("MILL_SECRET")

    monkeypatch.setenv("MILL_SECRET", "hidden word")
    musik.run(model_of(Reader()), checkpoint="other")
    (file,) = project.folder.glob("other/*/settings")
    assert b"hidden word" not in file.read_bytes()
    monkeypatch.delenv("MILL_SECRET")
    with pytest.warns(musik.ModelWarning, match="environment variable MILL_SECRET"):
        musik.Simulation.load("other").close()


def test_mocks_and_mapped_files_are_not_stored(project):
    (project.folder / "table").write_bytes(bytes(20 << 20))
    config = sys.modules["mill_config"]
    config.SCENARIO.title = mock.MagicMock()
    config.SCENARIO.title(1).more()
    config.TABLE = np.memmap("table", mode="r")
    musik.run(model_of(sys.modules["mill"].Mill()), checkpoint="other")
    assert sum(file.stat().st_size for file in project.folder.glob("other/*/*")) < 1 << 20


def test_an_edit_of_the_source_holds_and_so_does_what_build_set(project):
    project.restart(("1 / 60", "1 / 2"), ("rate = 1.0", "rate = 1.5"), ("n * n", "3 * 3 if n == 2 else n * n"))
    assert project.resume() == (4.0, 1.0, 5, 9)


def test_a_computed_value_is_not_put_back_over_an_edit(project):
    project.restart(("n * n", "n * 7"))
    with pytest.warns(musik.ModelWarning, match="TABLE"):
        assert project.resume() == (4.0, 1 / 30, 5, 14)


def test_what_a_decorator_adds_is_not_put_back_over_an_edit(project):
    marked = "def mark(kind):\n    kind.version = 1\n    return kind\n\n@mark\nclass Mill("
    project.restart(("class Mill(", marked))
    musik.run(importlib.import_module("mill").build(4.0), 1, checkpoint="saved", overwrite=True)
    project.restart(("version = 1", "version = 2"))
    with pytest.warns(musik.ModelWarning, match="version is not as it was"):
        assert project.resume() == SAVED
    assert sys.modules["mill"].Mill.version == 2


@pytest.mark.parametrize("restart", [False, True])
def test_what_the_program_sets_before_load_holds_with_a_warning(project, restart):
    if restart:
        project.restart()
    importlib.import_module("mill").build(7.0)
    with pytest.warns(musik.ModelWarning, match="Mill.rate is not as it was"):
        assert project.resume() == (7.0, *SAVED[1:])


def test_a_cache_that_grew_and_a_field_that_no_process_reads_get_no_warning(project):
    config = sys.modules["mill_config"]
    config.CACHE["more"], config.SCENARIO.title = 1, "second try"
    assert project.resume() == SAVED


def test_a_project_that_has_moved_keeps_its_new_paths(project, tmp_path_factory, monkeypatch):
    project.restart()
    elsewhere = tmp_path_factory.mktemp("moved")
    for name in ("mill.py", "mill_config.py"):
        (elsewhere / name).write_text((project.folder / name).read_text())
    monkeypatch.syspath_prepend(elsewhere)
    assert project.resume() == SAVED
    assert elsewhere == sys.modules["mill_config"].HERE


def test_naming_the_model_again_cannot_change_the_run(project, capsys):
    project.restart()
    assert main(["resume", "saved", "mill.py", "--until", "2"]) == 0
    assert "0: (4.0, " in capsys.readouterr().out


def test_another_maths_library_or_decimal_context_gets_a_warning(project, monkeypatch):
    with decimal.localcontext(prec=7), pytest.warns(musik.ModelWarning, match="the decimal context differs here"):
        project.resume()
    monkeypatch.setattr(arithmetic, "_of_maths", lambda: "other")
    with pytest.warns(musik.ModelWarning, match="the maths library gives other last bits here and where saved was"):
        project.resume()


@pytest.mark.mpi
def test_a_script_that_resumes_its_own_run_gets_its_settings_back_on_any_ranks(tmp_path):
    script(tmp_path, CONFIG, "mill_config.py")
    ending = """
    if __name__ == "__main__":
        import sys
        if sys.argv[1] == "start":
            config.GAP = 0.5
            model = build(4.0)
            config.TABLE[2] = 4
            musik.run(model, 1, checkpoint="saved", ranks=2)
        else:
            print(musik.Simulation.load("saved", ranks=2).run(2).values[0])
    """
    command = [sys.executable, "-Werror", script(tmp_path, textwrap.dedent(MODEL) + textwrap.dedent(ending))]
    succeed([*command, "start"], tmp_path)
    assert succeed([*command, "resume"], tmp_path).strip() == "(4.0, 0.5, 5, 4)"
