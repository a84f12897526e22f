"""musik export."""

import csv

import numpy as np
import pyarrow.parquet
import pytest
from tiny import at, model_of

import musik
from musik.cli.main import main


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Record rows, each a kind and its fields, at times 1, 2...; then export them."""
    monkeypatch.chdir(tmp_path)

    def export(rows, *flags):
        scripts = [at(n, lambda self, row=row: self.record(row[0], **row[1])) for n, row in enumerate(rows, 1)]
        musik.run(model_of(*scripts), out="run", overwrite=True)
        return main(["export", "run", *flags])

    return export


def read(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_csv_has_every_column_and_exact_numbers(export):
    assert export([("a", {"x": -0.1, "name": 'é,"\n'}), ("b", {}), ("a", {"y": np.int64(-3), "x": None})]) == 0
    assert read("a.csv") == [
        ["time", "process", "x", "name", "y"],
        ["1.0", "0", "-0.1", 'é,"\n', ""],
        ["3.0", "2", "", "", "-3"],
    ]
    assert read("b.csv") == [["time", "process"], ["2.0", "1"]]


def test_text_is_never_a_formula(export, tmp_path):
    texts = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\uff1d1"]
    export([("a", {"=head": text}) for text in [*texts, "a;=1", np.str_("=2")]])
    assert [row[2] for row in read("a.csv")] == ["'=head", *(f"'{text}" for text in texts), "a;=1", "'=2"]
    assert '"a;=1"' in (tmp_path / "a.csv").read_text(encoding="utf-8")


def test_a_long_array_is_written_whole(export):
    export([("a", {"x": np.arange(2000)})])
    assert read("a.csv")[1][2] == str(list(range(2000)))


def test_a_kind_cannot_lead_out_of_the_folder_or_onto_another(export, tmp_path):
    export([(kind, {}) for kind in ("../up", "/", "", "Same", "same", "nul", "x" * 500)], "--to", "tables")
    stems = {path.stem for path in (tmp_path / "tables").iterdir()}
    assert stems == {"_up", "_", "_-2", "Same", "same-2", "nul_", "x" * 60}


def test_parquet_keeps_types_and_loses_nothing(export):
    first = {"n": 1, "x": 1, "big": 2**62 + 1, "huge": 2**70, "mixed": 1, "flag": np.True_, "text": "=1"}
    export([("a", first), ("a", {"x": 0.5, "big": 0.5, "mixed": "b", "list": [1]})], "--format", "parquet")
    assert pyarrow.parquet.read_table("a.parquet").to_pydict() == {
        "time": [1.0, 2.0],
        "process": [0, 1],
        "n": [1, None],
        "x": [1.0, 0.5],
        "big": [str(2**62 + 1), "0.5"],
        "huge": [str(2**70), None],
        "mixed": ["1", "b"],
        "flag": [True, None],
        "text": ["=1", None],
        "list": [None, "[1]"],
    }


def test_mistakes_are_refused_with_the_cure(export, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("mine")
    rows = [("a", {}), ("b", {})]
    assert export(rows) == 1 and "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "a.csv").read_text() == "mine" and not (tmp_path / "b.csv").exists()
    assert export(rows, "--kind", "c") == 1 and "its kinds are a, b" in capsys.readouterr().err
    assert export([]) == 1 and "made no records" in capsys.readouterr().err
    assert main(["export", "."]) == 1 and "is not a run folder" in capsys.readouterr().err
    assert export(rows, "--kind", "a", "--overwrite") == 0
    assert len(read("a.csv")) == 2 and not (tmp_path / "b.csv").exists()
