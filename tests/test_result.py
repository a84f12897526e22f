"""Reading a result: values by name and as JSON, and kinds that are misspelt."""

import collections
import dataclasses
import datetime
import enum
import json
import pickle
import types
import warnings

import numpy as np
import pandas as pd
import pydantic
import pytest
from tiny import Script, everywhere

import musik
from musik.cli.main import main
from musik.cli.plain import plain


class Fixed(musik.SimProcess):
    def __init__(self, value):
        self.value = value

    def result(self):
        return self.value


@everywhere
def test_values_take_names_and_stay_a_dict_by_id(tmp_path, layout):
    model = musik.Model()
    for value, name in (("a", None), (None, "mute"), (0, "sink")):
        model.add(Fixed(value), name=name)
    by_id = {0: "a", 2: 0}
    for values in (musik.run(model, out=tmp_path, **layout).values, musik.load(tmp_path).values):
        assert (values["sink"], values.get("sink", 1), "sink" in values) == (0, 0, True)
        assert (values, list(values), repr(values), json.dumps(values)) == (
            by_id,
            [0, 2],
            repr(by_id),
            json.dumps(by_id),
        )
        twin = pickle.loads(pickle.dumps(values))
        assert (type(twin), twin) == (dict, by_id)
        for key in ("mute", "nobody", 1):
            assert (key in values, values.get(key, 1)) == (False, 1)
            with pytest.raises(KeyError, match=str(key)):
                values[key]


def recording(kind):
    model = musik.Model()
    model.add(Script(lambda self: self.record(kind)))
    return model


SLIPS = "arival arrival, arrivals arrival, Arrival arrival, arrvial arrival, arrivel arrival, hit hits, rnig ring"
SLIPS += ", jobDone job_done, job-done job_done, queue1_lenght queue1_length, entries entry, departur departure"
OTHERS = "arrive leave, q1 q2, queue1 queue2, queue1 queue10, queue_a queue_b, queueA queueB, lost cost, send sent"
OTHERS += ", load unload, sync async, read ready, east west, x+ x-, q1_1 q11, in out, start stop, t1 t-1, queue queue1"


@pytest.mark.parametrize("pair", SLIPS.split(", "))
def test_a_misspelt_kind_is_warned_of_at_the_callers_line(pair):
    asked, recorded = pair.split()
    result = musik.run(recording(recorded))
    for read in (result.records, result.iter_records):
        with pytest.warns(musik.ModelWarning, match=f"did you mean '{recorded}'") as caught:
            assert list(read(asked)) == []
        assert caught[0].filename == __file__


@pytest.mark.parametrize("pair", OTHERS.split(", "))
def test_a_kind_that_is_merely_absent_is_not(pair):
    for asked, recorded in (pair.split(), pair.split()[::-1]):
        with warnings.catch_warnings(action="error"):
            assert musik.run(recording(recorded)).records(asked) == []


def test_export_names_the_kind_that_was_meant(tmp_path, capsys):
    musik.run(recording("arrival"), out=tmp_path)
    assert main(["export", str(tmp_path), "--kind", "arival"]) == 1
    assert "did you mean 'arrival'?" in capsys.readouterr().err


class Colour(enum.IntEnum):
    RED = 1


@dataclasses.dataclass
class Box:
    contents: object


def cyclic():
    ring = [1]
    ring.append(ring)
    return ring


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Box((1, {10, 9, "a"})), '{"contents": [1, [9, 10, "a"]]}'),
        (collections.namedtuple("Point", "x y")(1, Colour.RED), '{"x": 1, "y": "RED"}'),
        ([np.int8(1), np.bool_(True), np.float32("inf"), np.array([[0.5, np.nan]])], "[1, true, null, [[0.5, null]]]"),
        ({(1, 2): 0, Colour.RED: 1, None: 2, np.int64(3): 3}, '{"[1, 2]": 0, "RED": 1, "null": 2, "3": 3}'),
        ({1: "a", "1": "b"}, '[[1, "a"], ["1", "b"]]'),
        ([b"hi", 1j, datetime.date(2020, 1, 2)], '["aGk=", {"real": 0.0, "imag": 1.0}, "2020-01-02"]'),
        (types.SimpleNamespace(size=1, _to=2), '{"size": 1}'),
        (type("Table", (), {"to_dict": lambda self, how: {}, "__str__": lambda self: "table"})(), '"table"'),
        (pd.DataFrame({"wait": [4, 5]}), '{"wait": {"0": 4, "1": 5}}'),
        (pd.DataFrame({"wait": [4, 5]}, index=[0, 0]), '{"wait": [[0, 4], [0, 5]]}'),
        (pydantic.create_model("Summary", served=(int, 3))(), '{"served": 3}'),
        (cyclic(), '[1, "<cycle>"]'),
    ],
)
def test_any_value_has_a_form_in_json(value, text):
    assert json.dumps(plain(value), allow_nan=False) == text


NOISY = """
import musik

class Sink(musik.SimProcess):
    def result(self):
        print("noise")
        return {"seen": {self.now}, "mean": float("nan")}

def build():
    model = musik.Model()
    model.add(Sink(), name="sink")
    return model
"""


def test_the_command_line_gives_the_values_as_json(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "noisy_sink.py").write_text(NOISY)
    for until, command in enumerate((["run", "noisy_sink.py", "--checkpoint", "saved"], ["resume", "saved"])):
        assert main([*command, "--until", str(until), "--json", "--values"]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert (answer["values"], answer["names"]) == ({"0": {"seen": [until], "mean": None}}, {"sink": 0})
    assert main(["resume", "saved", "--values"]) == 1
    assert "give both" in capsys.readouterr().err


def test_compares_help_gives_its_own_defaults(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "how many ranks (default: 2, 4, 8..." in text and "(default: conservative,optimistic,mixed)" in text
