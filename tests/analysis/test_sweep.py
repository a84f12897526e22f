"""What a sweep runs, and what its study says. The runs are made in this interpreter."""

import csv
import functools
import itertools
import math
import os
import pickle
import random
import statistics
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx
import numpy as np
import pandas
import pytest
import sweep_models as models
from scipy import stats
from sweep_models import Colour, Policy, build, drawn, expected

import musik
from musik.analysis.sweep import dispatch, job
from musik.analysis.sweep.intervals import critical_value, interval
from musik.runtime import stall


def sweep(vary=None, replications=None, build=build, measure=drawn, **more):
    return musik.sweep(build, 10, vary, replications, measure=measure, workers=0, **more)


def column(rows, name):
    return [row[name] for row in rows]


def t_interval(values, confidence=0.95):
    return pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(confidence))


@pytest.fixture
def no_commands(monkeypatch):
    """Keeping a job for the command that repeats a run takes an interpreter."""

    def refuse(self):
        raise musik.RunError

    monkeypatch.setattr(dispatch.Dispatcher, "parcel", property(refuse))


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 9, 30, 999, 1000, 1001, 10**6])
def test_critical_values_are_scipys(freedom):
    for confidence in (0.01, 0.5, 0.9, 0.95, 0.99, 0.9999):
        assert critical_value(confidence, freedom) == pytest.approx(stats.t.isf((1 - confidence) / 2, freedom), 1e-9)


def test_intervals_of_awkward_values():
    assert interval([1e15 + 1, 1e15 + 2, 1e15 + 3], 0.95)[:2] == pytest.approx((1e15 + 2, 4.302653 / 3**0.5), 1e-6)
    assert interval([1e308, 1.5e308], 0.5)[:2] == pytest.approx((1.25e308, 0.25e308))
    assert interval([0.1] * 3, 0.95) == (0.1, 0, 3)
    assert repr(tuple(interval([math.inf, 1.0, math.nan], 0.95))) == "(inf, nan, 2)"


def test_every_combination_has_the_same_seeds_and_its_interval(capsys):
    study = sweep({"scale": [1, 3], "shift": [0, 0.5]}, 5)
    seeds = column(study.runs[:5], "seed")
    assert len(set(seeds)) == 5
    assert study.runs == [
        {"scale": scale, "shift": shift, "seed": seed, "drawn": expected(seed, scale + shift)}
        for scale, shift, seed in itertools.product([1, 3], [0, 0.5], seeds)
    ]
    frame = pandas.DataFrame(study.summary(0.9))
    assert list(frame) == ["scale", "shift", "measure", "mean", "low", "high", "replications", "missing"]
    for row in frame.to_dict("records"):
        values = [expected(seed, row["scale"] + row["shift"]) for seed in seeds]
        assert (row["low"], row["high"]) == t_interval(values, 0.9)
        assert (row["mean"], row["replications"], row["missing"]) == (pytest.approx(statistics.mean(values)), 5, 0)
    out, err = capsys.readouterr()
    assert not out and all("uncompiled" in line for line in err.splitlines())
    assert pickle.loads(pickle.dumps(study)).runs == study.runs
    assert repr(study) == "<Study: 20 runs of 4 designs>"


def test_seeds():
    def seeds(*arguments, **more):
        return column(sweep(None, *arguments, **more).runs, "seed")

    assert len(usual := seeds()) == 10
    assert seeds(3) == usual[:3] == seeds(3, seed=0)
    assert not set(seeds(seed=1)) & set(usual)
    assert seeds(seeds=np.array([7, 5])) == [7, 5] == seeds(2, seeds=[7, 5, 3])
    assert seeds(seeds=[2**64 - 1]) == [2**64 - 1]


def test_a_model_that_is_kept_is_not_changed_and_build_may_take_the_seed(tmp_path):
    model = build()
    assert column(sweep(build=lambda: model, seeds=[1, 2]).runs, "drawn") == [expected(1), expected(2)]
    assert model.seed == 99
    sweep(seeds=[4, 6], fixed={"log": str(tmp_path / "log"), "scale": 2})
    assert [line.split()[:2] for line in (tmp_path / "log").read_text().splitlines()] == [["2", "4"], ["2", "6"]]


def test_options_reach_the_runs():
    study = sweep(seeds=[1], measure=models.ranks_of, ranks=3, transport="simulated")
    assert study.runs == [{"seed": 1, "drawn": expected(1), "ranks": 3}]


@pytest.mark.parametrize(
    "vary",
    [
        {"scale": range(2, 4)},
        {"scale": (each for each in (2, 3))},
        {"scale": np.array([2, 3])},
        {"scale": {3, 2}},
        {"scale": pandas.Series([2, 3])},
        [{"scale": np.int32(2)}, {"scale": 3}],
        pandas.DataFrame({"scale": [2, 3]}),
    ],
)
def test_forms_of_vary(vary):
    rows = sweep(vary, seeds=[1]).runs
    assert repr(rows) == repr([{"scale": scale, "seed": 1, "drawn": expected(1, scale)} for scale in (2, 3)])


def test_a_design_that_lacks_a_parameter_has_its_default():
    rows = [{"scale": 2.0}, {"shift": 3.0}]
    for vary in (rows, pandas.DataFrame(rows)):
        assert [(row["scale"], row["shift"]) for row in sweep(vary, 1).runs] == [(2, 0), (1, 3)]


def test_values_of_any_kind(tmp_path):
    def weigh(thing):
        return build(thing() if callable(thing) else len(str(thing)))

    things = [[1, 2], {"a": [1]}, Colour.RED, Policy(1), Policy(22), lambda: 3, lambda: 4, np.zeros(2), None, True, 1]
    study = sweep({"thing": things}, seeds=[1, 2], build=weigh, out=tmp_path)
    assert all(row["thing"] is thing for row, thing in zip(study.summary(), things, strict=True))
    assert column(musik.Study.load(tmp_path).summary(), "thing") == [
        *("[1, 2]", "{'a': [1]}", "RED", "Policy(weight=1)", "Policy(weight=22)", "<lambda>", "<lambda> #2"),
        *("[0. 0.]", None, True, 1),
    ]
    (row,) = study.difference({"thing": Policy(22)}, {"thing": Policy(1)})
    assert row["mean"] == pytest.approx((expected(1) + expected(2)) / 2)


def typed(count: int, load: float = 0.5, colour: Colour = Colour.RED, label: str = "", fast=False, big_size=None):
    return build()


@pytest.mark.parametrize(
    "text",
    [
        "count,load,colour,label,fast,big_size,# why\n2,0.25,BLUE,007,true,1.5,a note\n1000,,,,,\n",
        '\ufeffMy designs\r\n\r\nCount;Load;Colour;Label;Fast;Big size\r\n2;0,25;blue;007;TRUE;1,5\r\n"1.000";;;;;\r\n',
        ",count,load,colour,label,fast,big_size\n0,2.0,0.25,BLUE,007,True,1.5\n1,1000.0,,,,,\n",
    ],
)
def test_designs_from_a_file(text, tmp_path):
    (tmp_path / "designs.csv").write_bytes(text.encode())
    rows = sweep(tmp_path / "designs.csv", 1, build=typed).runs
    assert repr([list(row.values())[:6] for row in rows]) == repr(
        [[2, 0.25, Colour.BLUE, "007", True, 1.5], [1000, 0.5, Colour.RED, "", False, None]]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("count,lod\n1,2\n", "line 1: the model has no parameter 'lod'"),
        ("count,load\n1,2\n2,high\n", "line 3: parameter load: 'high' is not a number"),
        ("count,load\n1.5,2\n", "line 2: parameter count: '1.5' is not a whole number"),
        ("count,load\n,2\n", "line 2: the cell for count is empty"),
        ("count,load\n", "no designs below"),
        ("count,Count\n1,2\n", "two columns are called count"),
        ("count,,load\n1,x,2\n", "column 2 has no name"),
        ("count;load\n1;1,234\n", "could be 1.234 or 1234"),
    ],
)
def test_a_bad_file_of_designs(text, words, tmp_path):
    (tmp_path / "designs.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        sweep(str(tmp_path / "designs.csv"), build=typed)


def never(scale=1.0, mean=0, seed=0):
    pytest.exit("a run was made")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"scal": [1]}}, "no parameter 'scal'; it takes scale=1.0"),
        ({"vary": {"seed": [1]}}, "give seeds="),
        ({"vary": {"mean": [1]}}, "a summary has a column called mean"),
        ({"vary": {"scale": []}}, "'scale' is empty"),
        ({"vary": {"scale": "12"}}, "a list of values for 'scale'"),
        ({"vary": {"scale": 1}}, "a list of values for 'scale'"),
        ({"vary": {"scale": {1, "a"}}}, "has no order"),
        ({"vary": {"scale": [1, 2, 1.0]}}, "scale=1.0 twice"),
        ({"vary": {"scale": [Policy(1), Policy(1)]}}, r"Policy\(weight=1\) twice"),
        ({"vary": {"scale": itertools.count()}}, "more than 1,000,000 values"),
        ({"vary": {"scale": range(2000), "mean": range(2000)}}, "4,000,000 combinations"),
        ({"vary": {"scale": [1, 2]}, "replications": 10**6}, "2,000,000 runs"),
        ({"vary": {1: [1]}}, "is text"),
        ({"vary": []}, "vary is empty"),
        ({"vary": [0.5]}, "has 0.5 as a design"),
        ({"vary": 5}, "vary cannot be 5"),
        ({"vary": {"scale": [1]}, "fixed": {"scale": 2}}, "both varied and fixed"),
        ({"fixed": {"size": 2}}, "no parameter 'size'"),
        ({"fixed": [1]}, "fixed is a dict"),
        ({"scale": 2}, "give it in vary, or as fixed"),
        ({"build": lambda size: None}, "needs a value for size"),
        ({"build": lambda size: None, "vary": [{"size": 1}, {}]}, "design 2 has no value for size"),
        ({"build": musik.Model()}, "lambda: model"),
        ({"warm_up": -1}, "warm_up is a time"),
        ({"warm_up": 1}, "leaves nothing to measure"),
        ({"until": -1}, "until must be"),
        ({"measure": "stay"}, "measure is a function"),
        ({"replications": 0}, "replications cannot be 0"),
        ({"replications": 2.5}, "replications cannot be 2.5"),
        ({"replication": 2}, "did you mean replications"),
        ({"seed": -1}, "seed cannot be -1"),
        ({"seeds": 5}, "seeds cannot be 5"),
        ({"seeds": [1, 1]}, "a number twice"),
        ({"seeds": [1], "seed": 1}, "one or the other"),
        ({"seeds": [1], "replications": 2}, "1 seeds for 2 replications"),
        ({"precision": 0}, "precision cannot be 0"),
        ({"precision": 0.1, "confidence": 95}, "confidence cannot be 95"),
        ({"precision": 0.1, "replications": 1}, "from 2 to"),
        ({"precision": 0.1, "replications": 9, "max_replications": 5}, "above max_replications"),
        ({"max_replications": 5}, "give precision too"),
        ({"workers": -1}, "workers cannot be -1"),
        ({"executor": "dask"}, "give a concurrent.futures.Executor"),
        ({"sync": "sometimes"}, "sync cannot be"),
        ({"checkpoint": "saved"}, "an option of one run"),
        ({"out": 5}, "give a path"),
    ],
)
def test_a_mistake_is_refused_before_any_run(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        musik.sweep(**{"build": never, "until": 1, "workers": 0, **arguments})


def test_measures_that_some_runs_lack():
    def measure(result):
        value = result.values[0]
        return {"never": None, "scale": np.float32(2), "seed": True} | ({"low": value} if value == expected(2) else {})

    study = sweep({"scale": [1]}, seeds=[1, 2, 3], measure=measure)
    assert list(study.runs[0]) == ["scale", "seed", "never", "scale (measured)", "seed (measured)", "low"]
    assert repr([list(row.values())[1:] for row in study.summary()]) == repr(
        [
            ["never", math.nan, math.nan, math.nan, 0, 3],
            ["scale", 2.0, 2.0, 2.0, 3, 0],
            ["seed", 1.0, 1.0, 1.0, 3, 0],
            ["low", expected(2), math.nan, math.nan, 1, 2],
        ]
    )
    assert sweep(seeds=[1], measure=lambda result: result.time).runs == [{"seed": 1, "value": 1.0}]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"measure": None}, "nothing to measure"),
        ({"measure": lambda result: None}, "returned None"),
        ({"measure": lambda result: {"a": "1"}}, "gave a str for 'a'"),
        ({"measure": lambda result: np.ones(2)}, "gave a ndarray"),
        ({"measure": lambda result: result.values}, "gave 0 as a name"),
        ({"build": lambda: None}, "`build` returned NoneType"),
        (
            {"build": functools.partial(build, fate="raise")},
            r'no such luck.*sweep_models.py", line \d+, in execute',
        ),
    ],
)
def test_runs_that_all_fail_are_an_error(arguments, words, no_commands):
    with pytest.raises(musik.RunError, match=f"(?s)all 2 runs failed.*{words}"):
        sweep(None, 2, **arguments)


def test_a_hopeless_sweep_stops_but_not_before_each_design_has_been_tried(no_commands):
    with pytest.raises(musik.RunError, match="the first 20 runs all failed alike"):
        sweep(None, 1000, fixed={"fate": "raise"})
    study = sweep([*({"fate": "raise", "scale": scale} for scale in range(25)), {}], 2)
    assert (len(study.runs), len(study.failures)) == (2, 50)


def test_a_failure_is_told_and_missed(no_commands, capsys):
    study = sweep({"fate": ["", "raise"]}, seeds=[1, 2, 3], fixed={"unlucky": 2})
    (failure,) = study.failures
    assert (failure["parameters"], failure["seed"]) == ({"fate": "raise"}, 2)
    assert [(row["replications"], row["missing"]) for row in study.summary()] == [(3, 0), (2, 1)]
    assert "1 of 6 runs failed, so the summary is missing them\nfate=raise, seed=2:" in capsys.readouterr().err
    assert "1 of 6 runs failed" in study._repr_html_() and repr(study).endswith("1 missing>")
    (row,) = study.difference({"fate": "raise"}, {"fate": ""})
    assert (row["mean"], row["replications"], row["missing"]) == (0, 2, 1)


def test_ctrl_c_keeps_the_runs_that_finished():
    def impatient(seed):
        if seed == 3:
            raise KeyboardInterrupt
        return build()

    with pytest.raises(KeyboardInterrupt, match="the 2 runs that finished") as caught:
        sweep(seeds=[1, 2, 3, 4], build=impatient)
    assert column(caught.value.study.runs, "seed") == [1, 2]


def test_paired_differences():
    study = sweep({"scale": [1, 3], "shift": [0, 0.5]}, seeds=range(6))
    rows = study.difference({"scale": 1.0}, {"scale": np.int64(3)}, 0.8)
    assert column(rows, "shift") == [0, 0.5] and "scale" not in rows[0]
    first, second = ([expected(seed, scale) for seed in range(6)] for scale in (1.5, 3.5))
    assert (rows[1]["low"], rows[1]["high"]) == pytest.approx(stats.ttest_rel(first, second).confidence_interval(0.8))
    for settings, words in [
        (({"scale": 2}, {"scale": 1}), "no design has scale=2; there are scale=1; scale=3"),
        (({"size": 1}, {"scale": 1}), "no varied parameter 'size'"),
        (({"scale": 1}, {"shift": 0}), "the same parameters"),
        ((1, 3), "a setting is a dict"),
    ]:
        with pytest.raises(ValueError, match=words):
            study.difference(*settings)
    with pytest.raises(ValueError, match="no two designs differ only"):
        sweep([{"scale": 1, "shift": 1}, {"scale": 2, "shift": 2}], 1).difference({"scale": 1}, {"scale": 2})


def half_widths(study, confidence=0.95):
    return [(row["high"] - row["low"]) / 2 for row in study.summary(confidence)]


def test_replication_until_a_precision():
    study = sweep({"scale": [0, 1, 2]}, 6, precision=0.2, relative=False)
    none, few, many = column(study.summary(), "replications")
    # A uniform number has a deviation of 0.29, so these need about 10 and 35.
    assert none == 6 <= few < 20 < many < 60 and max(half_widths(study)) <= 0.2 and not study.imprecise
    assert column(study.runs[6 : 6 + few], "seed") == column(study.runs[-many:], "seed")[:few]
    (row,) = study.difference({"scale": 2}, {"scale": 1})
    assert (row["replications"], row["missing"]) == (few, 0)

    study = sweep({"scale": [1, 100]}, precision=0.25)
    (count,) = set(column(study.summary(), "replications"))
    assert all(row["high"] <= 1.25 * row["mean"] for row in study.summary()) and count < 50
    assert len(sweep(precision=0.25, confidence=0.999).runs) > count


def test_a_precision_for_one_measure_and_one_that_is_not_reached(capsys):
    def measure(result):
        return {"wide": result.values[0], "narrow": 100 + result.values[0], "never": math.nan}

    assert len(sweep(measure=measure, precision={"narrow": 0.01}).runs) == 10
    study = sweep({"scale": [1]}, measure=measure, precision=0.01, max_replications=25)
    assert (len(study.runs), study.imprecise) == (25, [{"scale": 1, "measure": "wide"}])
    assert "not reached in 25 replications, for wide at scale=1; raise max_replications" in capsys.readouterr().err
    assert len(sweep(precision=0.01, seeds=range(12)).runs) == 12
    with pytest.raises(ValueError, match="precision names 'wid', which no run has measured"):
        sweep(measure=measure, precision={"wid": 0.01})


def test_a_run_sees_nothing_of_the_one_before():
    sizes, state = [5, 2], random.getstate()
    study = sweep({"scale": [1, 2]}, seeds=[1, 2], build=models.untidy, fixed={"sizes": sizes})
    left = {seed: 3 + random.Random(5).random() + random.Random(seed).random() for seed in (1, 2)}
    assert column(study.runs, "drawn") == pytest.approx(
        [1 + expected(seed, 2 * scale * left[seed]) for scale in (1, 2) for seed in (1, 2)]
    )
    assert (sizes, models.SEEN, models.BONUS, random.getstate()) == ([5, 2], [], 0, state)
    assert len({row["drawn"] / expected(row["seed"]) for row in sweep({"sizes": [[5, 2]]}, 2, build=pop).runs}) == 1


def pop(sizes):
    return build(sizes.pop())


def test_arrays_generators_and_caches_are_put_back():
    array, generator, legacy, now = np.zeros(2), np.random.default_rng(1), np.random.RandomState(1), {}
    numbers, graph = (number for number in range(9)), networkx.path_graph(1)

    @functools.cache
    def remembered():
        return now["seed"]

    def leaky(seed):
        graph.add_edge(0, len(graph.nodes))
        array[0] += graph.degree[0]
        now["seed"] = seed
        return build(array[0] + generator.random() + legacy.rand() + next(numbers) + remembered() + np.random.rand())

    steady = 1 + np.random.default_rng(1).random() + np.random.RandomState(1).rand()
    assert column(sweep(seeds=[1, 2], build=leaky).runs, "drawn") == pytest.approx(
        [expected(seed, steady + seed + np.random.RandomState(seed).rand()) for seed in (1, 2)]
    )


def test_what_cannot_be_put_back_is_named():
    frame = pandas.DataFrame({"a": [1.0]})

    def leaky(table):
        table["a"] += 1
        return build()

    with pytest.warns(musik.ModelWarning, match="a run changed table, which musik cannot put back"):
        sweep(None, 1, build=leaky, fixed={"table": frame})


def test_csv_keeps_text_as_text(tmp_path):
    study = sweep({"fate": ["=1+1", "é"]}, seeds=[1, 2], measure=lambda result: {"@x": -result.values[0], "y": None})

    def written(**options):
        study.write_csv(tmp_path / "table.csv", **options)
        with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))

    header, first, second, *_ = written(confidence=0.5)
    assert header == ["fate", "measure", "mean", "low", "high", "replications", "missing"]
    assert first[:2] == ["'=1+1", "'@x"] and second[2:] == ["", "", "", "0", "2"]
    assert tuple(map(float, first[3:5])) == t_interval([-expected(1), -expected(2)], 0.5)
    assert written(runs=True)[::4] == [["fate", "seed", "'@x", "y"], ["é", "2", repr(-expected(2)), ""]]


def test_the_notebooks_table_keeps_text_as_text():
    html = sweep({"fate": ["<b>$x$"], "scale": range(70)}, 1)._repr_html_()
    assert "&lt;b&gt;$x$" in html and "<b>" not in html and "10 more rows" in html


def test_a_plot_has_a_line_and_a_band_for_each_other_setting(tmp_path):
    name = r"cost $\nosuch$"
    study = sweep(
        {"fate": ["$a^^$", "b"], "scale": [3, 1]}, seeds=[1, 2], measure=lambda r: {name: r.values[0], "t": 1}
    )
    figure = study.plot(name, "scale", path=tmp_path / "plot.png", confidence=0.5)
    (axes,) = figure.axes
    mean, low, high = (expected(1) + expected(2)) / 2, *sorted([expected(1), expected(2)])  # t is 1
    assert [line.get_xydata().ravel().tolist() for line in axes.lines] == [pytest.approx([1, mean, 3, 3 * mean])] * 2
    assert axes.collections[0].get_datalim(axes.transData).intervaly == pytest.approx([low, 3 * high])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"fate=\$a^^\$", "fate=b"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    figure = study.plot()
    assert [[tick.get_text() for tick in axes.get_xticklabels()] for axes in figure.axes] == [[r"\$a^^\$", "b"]] * 2
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="no measure 'x'"):
        study.plot("x")
    with pytest.raises(ValueError, match="no parameter was varied"):
        sweep(None, 1).plot()
    with pytest.raises(ValueError, match="41 lines"):
        sweep({"scale": [1], "shift": range(41)}, 1).plot()


def test_monitors_are_measured_after_the_warm_up():
    study = musik.sweep(models.tank, 10, {"warm_up": [0, 4, 20], "depth": [7]}, 2, workers=0)
    # In the ten units of time the depth is 0, 1, 2, 3 and then 4.
    assert repr([(row["measure"], round(row["mean"], 9), row["missing"]) for row in study.summary()]) == repr(
        [("depth", 3.0, 0), ("level", 6.0, 0), ("depth", 4.0, 0), ("level", 8.0, 0)]
        + [(name, math.nan, 2) for name in ("depth", "level")]
    )
    assert (study.runs[0]["depth"], study.runs[0]["depth (measured)"]) == (7, 3)
    assert musik.sweep(models.tank, 10, replications=1, warm_up=2, workers=0).runs[0]["depth"] == 29 / 8


def test_the_warm_up_plot_shows_the_start_that_the_warm_up_hides(tmp_path):
    study = musik.sweep(models.tank, 12, {"size": [4, 1]}, 2, workers=0)
    depth, level = study.plot_warm_up(points=6, window=0).axes
    assert depth.lines[0].get_xydata().tolist() == [[1, 0.5], [3, 2.5], [5, 4], [7, 4], [9, 4], [11, 4]]
    assert list(level.lines[1].get_ydata()) == [1, 2, 2, 2, 2, 2]
    with ThreadPoolExecutor(1) as executor:
        (depth,) = study.plot_warm_up("depth", points=6, window=1, path=tmp_path / "w.svg", executor=executor).axes
    assert list(depth.lines[0].get_ydata()) == pytest.approx([0.5, 7 / 3, 3.5, 4, 4, 4])
    assert "<svg" in (tmp_path / "w.svg").read_text()
    with pytest.raises(musik.RunError, match="takes no more runs"):
        study.plot_warm_up(executor=executor)
    with pytest.raises(ValueError, match="no monitor 'deep'"):
        study.plot_warm_up("deep")
    with pytest.raises(ValueError, match="has no monitors"):
        sweep(None, 1).plot_warm_up(points=2)
    with pytest.raises(ValueError, match="needs a sweep with an end time"):
        musik.sweep(build, replications=1, measure=drawn, workers=0).plot_warm_up()


def leaky(setting=None):
    leaky.calls = getattr(leaky, "calls", 0) + 1
    if setting:
        os.environ["SWEPT_SETTING"] = setting
        setattr(models, "SWEPT_" + "SETTING", 10)
    return build(leaky.calls + float(os.environ.get("SWEPT_SETTING", 0)) + getattr(models, "SWEPT_SETTING", 0))


def test_new_attributes_and_the_environment_are_put_back():
    study = sweep({"setting": ["5", None]}, build=leaky, seeds=[1, 2])
    assert column(study.runs, "drawn") == [expected(seed, scale) for scale in (16, 1) for seed in (1, 2)]


def test_a_setting_is_found_after_a_load_and_in_spite_of_rounding(tmp_path):
    def make(scale, size):
        return build(scale * size[0])

    study = sweep({"scale": np.arange(0.1, 0.35, 0.1), "size": [(1, 2), (3, 4)]}, 3, make, out=tmp_path)
    for each in study, musik.Study.load(tmp_path):
        (row,) = each.difference({"scale": 0.3, "size": (3, 4)}, {"scale": 0.1, "size": (1, 2)})
        assert row["mean"] == pytest.approx(statistics.fmean(expected(run["seed"], 0.8) for run in study.runs[:3]))


def test_a_gap_in_a_data_frame_leaves_whole_numbers_whole():
    def make(count: int = 2, scale: float = 1.0):
        return build(len(range(count)) * scale)

    study = sweep(pandas.DataFrame([{"count": 3}, {"scale": 5.0}]), build=make, seeds=[1], measure=lambda _: pandas.NA)
    assert [(repr(row["count"]), math.isnan(row["value"])) for row in study.runs] == [("3", True), ("2", True)]


COUNTED = []


class Counting(musik.SimProcess):
    """Breaks a rule if it is told to, and may take its time."""

    def __init__(self, breach, nap):
        self.breach, self.nap = breach, nap

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        time.sleep(self.nap)
        if self.breach:
            COUNTED.append(1)


def counting(breach=False, nap=0.0, only=None, seed=0):
    model = musik.Model()
    model.add(Counting(breach, nap if only in (None, seed) else 0.0))
    return model


def test_most_quick_runs_go_unwatched_unless_warnings_are_errors(monkeypatch, no_commands):
    monkeypatch.setattr(job, "_QUICK", math.inf)
    options = {"build": counting, "fixed": {"breach": True}, "measure": lambda result: result.time}
    with warnings.catch_warnings(record=True) as given:
        warnings.resetwarnings()
        warnings.simplefilter("always")
        sweep(replications=69, **options)
    assert sum("COUNTED" in str(each.message) for each in given) == 34 + 3
    with warnings.catch_warnings():
        warnings.simplefilter("error", musik.ModelWarning)
        assert len(sweep({"breach": [False, True]}, 30, **{**options, "fixed": None}).failures) == 30


def test_an_unwatched_run_that_stalls_is_still_reported(monkeypatch, capsys):
    monkeypatch.setattr(job, "_QUICK", math.inf)
    monkeypatch.setattr(stall, "PATIENCE", 0.05)
    with warnings.catch_warnings():
        warnings.resetwarnings()
        sweep(build=counting, seeds=range(36), fixed={"nap": 0.6, "only": 35}, measure=lambda result: result.time)
    assert "Counting 0 at time 1.0 has been in one handler" in capsys.readouterr().err
