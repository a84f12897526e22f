import codecs
import contextlib
import math
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik
from musik import devs
from musik.devs import cdpp

KEEP = "rule : { (0,0) } 0 { t }"
FILES = {
    "model.ma": """% Año: a model with a little of everything
#include(Pieces.inc)
[top]
components : field clock@Generator
out : seen
link : out@clock tick@field
link : seen@field seen
[clock]
distribution : constant
value : 0.02
initial : 7
[field]
type : cell
dim : (2,3)
delay : transport
defaultDelayTime : 5
border : wrapped
neighbors : field(0,-1) field(0,0)
initialValue : 1
initialRowValue : 1 456
initialCellsValue : Señal.val
in : tick
out : seen
link : tick in@field(0,0)
link : out@field(1,2) seen
localTransition : shift
zone : still { (0,0)..(0,2) }
[still]
rule : { (0,0) } 0 { t }
[shift]
rule : { #macro(Left) } 10 { (0,0) > 0 and not isUndefined((0,-1)) }""",
    "Pieces.inc": "Ignored\n#BeginMacro(left)\n(0,-1) % más\n#EndMacro",
    "Señal.val": "(0,1) = ?\n(0,2) = -2.5\n% the end",
}
SAVINGS = {
    "clean": lambda text: f"{text}\n".encode(),
    "no last newline": str.encode,
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "tabs": lambda text: text.replace(" ", "\t \N{NO-BREAK SPACE}").encode(),
    "tight": lambda text: re.sub(r" ?([:{}=]) ?", r"\1", text).encode(),
    "loose": lambda text: re.sub(r"([,@()\[\]])", r" \1 ", text).encode(),
    "DOS end mark": lambda text: f"{text}\r\n\x1a".encode(),
}


def final(result, name="m"):
    return [None if math.isnan(value) else value for value in devs.grids(result)[name].values]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saving", SAVINGS)
def test_files_read_the_same_however_they_were_saved(run_text, saving):
    result = run_text("", 25, files={name: SAVINGS[saving](text) for name, text in FILES.items()})
    assert final(result, "field") == [8, None, -2.5, 5, 6, 4]
    assert [(row["time"], row["value"]) for row in result.records("output")] == [(0, 6), (10, 5), (20, 4)]


def test_files_are_found_in_folders_of_any_case_and_in_the_working_directory(model_text, tmp_path, monkeypatch):
    (tmp_path / "Model" / "Data").mkdir(parents=True)
    (tmp_path / "Model" / "Data" / "A.VAL").write_text("(0,0) = $ % broken")
    (tmp_path / "Model" / "M.MA").write_text(
        "#include(here.inc)\n" + model_text("#macro(r)", initialCellsValue=r"data\a.val")
    )
    (tmp_path / "here.inc").write_text(f"#BeginMacro(r)\n{KEEP}\n#EndMacro")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cdpp.ModelFileError, match=r"A\.VAL:1: expected a number"):
        cdpp.load("model/m.ma")


def test_initial_values_apply_in_a_fixed_order(model_text, run_text):
    keys = {"initialCellsValue": "a.val", "initialRowValue": "1 4x6", "initialRow": "1 9 9 9 0 1 ? 0.5"}
    files = {"a.val": "title\n(1,0) = 7\n(1,0) = 8\n(5,5) = 1\n% a = b", "a.map": "1\n2\n\n3\n?\n5\n6\n7"}
    text = model_text(KEEP, dim=None, height=2, width=3, **keys)
    assert final(run_text(text, files=files)) == [1, None, 0.5, 8, None, 6]
    assert final(run_text(f"{text} [m] initialMapValue : a.map", files=files)) == [1, 2, 3, None, 5, 6]


@pytest.mark.parametrize("key", ["initialCellsValue", "initialVariablesValue"])
def test_a_last_line_with_no_line_end_applies_with_a_warning(model_text, run_text, key):
    text = model_text("rule : { max((0,0), $v) } 1 { t }", stateVariables="v", stateValues=0, **{key: "a.val"})
    with pytest.warns(musik.ModelWarning, match=r"a\.val:3: this last line has no line end, so CD\+\+ drops it"):
        assert final(run_text(text, files={"a.val": "(0,0) = 1\r\n\r\n(0,2) = 3"})) == [1, 0, 3]
    for ending in ("\n", "\r\n  ", "\n(9,9) = 1"):
        with warnings.catch_warnings(action="error"):
            assert final(run_text(text, files={"a.val": f"(0,2) = 3{ending}"})) == [0, 0, 3]


def test_a_range_sets_one_cell_with_a_warning(model_text, run_text):
    text = model_text(KEEP, initialCellsValue="a.val")
    with pytest.warns(musik.ModelWarning, match=r"a\.val:2: .\(0,1\)\.\.. is passed over"):
        assert final(run_text(text, files={"a.val": " (0,0) = 1\n(0,1)..(0,2) = 2\n"})) == [1, 0, 2]


def test_numbers_and_tuples_overwrite_each_other_in_a_large_space(model_text, run_text):
    text = model_text(KEEP, dim="(3,50)", initialValue="[1,2]", initialCellsValue="a.val")
    values = devs.grids(run_text(text, 0, files={"a.val": "(1,13) = 5\n(1,14) = 6\n(1,14) = [7,8]\n"}))["m"].values
    assert values == [(1, 2)] * 63 + [5, (7, 8)] + [(1, 2)] * 85
    keys = {"dim": "(3,50)", "stateVariables": "a b c", "stateValues": "1 2 3", "initialVariablesValue": "a.var"}
    text = model_text("rule : { 100 * $a + 10 * $b + $c } 0 { t }", **keys)
    assert final(run_text(text, 0, files={"a.var": "(0,21) = 4 5 6\n"})) == [123] * 21 + [456] + [123] * 128


def test_initial_values_have_32_bits(model_text, run_text):
    text = model_text(KEEP, initialValue=0.1, initialCellsValue="a.val")
    assert final(run_text(text, files={"a.val": "(0,2)=16777217\n"})) == [13421773 / 2**27] * 2 + [16777216]
    for content in ("0.1\n1e39\n16777217", "0.1 % padded\n 1E39\n16777217\nsurplus"):
        mapped = run_text(model_text(KEEP, initialMapValue="a.map"), files={"a.map": content})
        assert final(mapped) == [13421773 / 2**27, math.inf, 16777216]


@pytest.mark.filterwarnings("error")
def test_the_file_is_a_stream_of_words(model_text, run_text):
    more = "initialValue : 0 #zone : nothing [rules] ignored words [m] neighbors : x(0,2), (0,0)"
    text = model_text("rule\n:\n{ undefCount # + (0,0) } 10\n{ time = 0 }" + f" {KEEP}", more=more, type="flat")
    assert final(run_text(text)) == [1, 1, 2]


def test_a_rule_may_span_keys_and_a_key_may_hold_rules(model_text, run_text):
    rules = "rule : 1 10 { cellPos(1) = 0 } 2 10 { cellPos(1) > 0 rule : and cellPos(1) < 2 } rule : 3 rule : 10 { t }"
    assert final(run_text(model_text(rules))) == [1, 2, 3]


def test_state_variables_with_no_values_start_undefined(model_text, run_text):
    keys = {"stateVariables": "a", "initialVariablesValue": "a.var"}
    assert final(run_text(model_text("rule : { $a } 10 { t }", **keys), files={"a.var": "(0,1) = 5\n"})) == [
        None,
        5,
        None,
    ]


def test_zones_take_in_the_edges_and_wrapping_can_name_a_cell_twice(model_text, run_text):
    rules = f"{KEEP} [a] rule : {{ (1,0) + (-1,0) }} 1 {{ time = 0 }} {KEEP} [b] rule : 7 1 {{ t }}"
    keys = {"dim": "(2,3)", "border": "wrapped", "neighbors": "(1,0) (-1,0) (0,0)", "initialRowValue": "1 123"}
    text = model_text(rules, zone="a { (0,0)..(0,2) } b { (0,2) (1,0) }", **keys)
    assert final(run_text(text)) == [2, 4, 7, 7, 2, 3]


def test_a_port_works_whether_it_is_listed_under_in_or_out(model_text, run_text):
    text = model_text(KEEP, "in : a y link : a a@m y@m y", "out : a in : y link : a in@m(0,0) out@m(0,0) y")
    assert [row["value"] for row in run_text(text, inputs=[(1, "a", 4.0)]).records("output")] == [0, 4]


def test_macros_nest_and_the_first_file_that_has_one_wins(model_text, run_text):
    files = {
        "a.inc": "#BeginMacro(V<1,0>)\n#macro(two) + 1\n#EndMacro",
        "b.inc": "#beginmacro(v<1,0>)\n9\n#endmacro\n#BeginMacro(two)\n2\n#EndMacro",
    }
    text = "#include(a.inc)\n#INCLUDE (b.inc)\n#include(unused.inc)\n" + model_text("rule : {#macro(v<1,0>)} 1 { t }")
    assert final(run_text(text, files=files)) == [3, 3, 3]


THREE, NINE = "#BeginMacro(v)\n3\n#EndMacro\n", "#BeginMacro(v)\n9\n#EndMacro\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "macros",
    [
        "#BeginMacro(v))\n3\n#EndMacro",
        "  #BEGINMACRO (v) + 1 (in metres), up to #EndMacro\n3\n  #EndMacro(v) + 1",
        "#BeginMacro: (v) % why\n3 % not #EndMacro\n#EndMacros",
        f"// #BeginMacro(v)\n9\n// #EndMacro\n#{NINE}%{NINE}{THREE}{NINE}",
        "#BeginMacro(v) 3 #EndMacro\n#BeginMacro(w) 9 #EndMacro",
        "#BeginMacro(v) level\n1 +\n2 #EndMacro\n9",
    ],
)
def test_a_macro_is_the_lines_between_its_directives(model_text, run_text, macros):
    text = "#include(a.inc)\n" + model_text("rule : { #macro(v) } 1 { t }")
    assert final(run_text(text, files={"a.inc": macros})) == [3, 3, 3]


def test_a_body_that_starts_beside_its_directive_gets_a_warning(model_text, run_text):
    files = {"a.inc": "\n#BeginMacro(r) rule : 9 1 { t }\nrule : 3 1 { t }\n#EndMacro"}
    with pytest.warns(musik.ModelWarning, match="a.inc:2: .*`rule : 9 1 { t }` is ignored"):
        assert final(run_text("#include(a.inc)\n" + model_text("#macro(r)"), files=files)) == [3, 3, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "lines",
    [
        "  #Include ( a.inc ) the rules (all of them)",
        "#include(a.inc))",
        "#include file: (a.inc);",
        "#includes(a.inc)",
        "#include(a .inc)",
        '#include("a.inc")',
        "#include(100% (2).inc) % why",
        "#include(a.inc) #include(old.inc)",
        "# include(old.inc)\n%#include(old.inc)\n##include(old.inc)\n#include(a.inc)",
        "# include (a.inc)\n# include nothing else",
    ],
)
def test_the_forms_of_include(model_text, run_text, lines):
    files = {"a.inc": THREE, "100% (2).inc": THREE, "old.inc": NINE}
    assert final(run_text(f"{lines}\n" + model_text("rule : { #macro (v) } 1 { t }"), files=files)) == [3, 3, 3]


@pytest.mark.parametrize(
    ("include", "macros", "message"),
    [
        ('#include "a.inc"', THREE, r"model.ma:1: expected #include\(FILE\)"),
        ("#include(a.inc", THREE, r"model.ma:1: expected #include\(FILE\)"),
        ("#include(a.inc)", f"\n#BeginMacro(v)\n3\n{NINE}", "a.inc:2: expected #EndMacro"),
        ("#include(a.inc)", "#BeginMacro(u)\n#EndMacro\n\n#BeginMacro(v) x\n\n'\n#EndMacro", "a.inc:6: a rule cannot"),
    ],
)
def test_mistakes_in_directives(model_text, run_text, include, macros, message):
    with pytest.raises(cdpp.ModelFileError, match=message):
        run_text(f"{include}\n" + model_text("rule : { #macro(v) } 1 { t }"), files={"a.inc": macros})


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"delay": "inertal"}, "`inertal` is taken as `transport`"),
        ({"initalRowValue": "0 111"}, "`initalRowValue` is ignored; did you mean `initialRowValue`"),
        ({"colour": "red"}, "the key `colour` is ignored"),
        ({"more": "initialValue : 9"}, "`9` is ignored, as `initialValue` takes only its first word"),
        ({"initialCellsValue": "empty.val"}, "sets no cell"),
        ({"zone": "rules { (0,0)..(0,3) }"}, "reaches beyond the space"),
        ({"initialCellsValue": "a.val"}, "the line applies"),
        ({"select": "m(0,2) m(0,0)"}, r"ma:13: `select` is ignored: .* no tie to break"),
        ({"top": "select : m"}, "ma:3: `select` is ignored"),
        ({"more": f"[rules] {KEEP}\n# Notes, 1 of 2"}, r"ma:14: `notes, 1 of 2` follows a rule, and is ignored"),
    ],
)
def test_what_cdpp_lets_pass_gets_a_warning(model_text, run_text, keys, warning):
    with pytest.warns(cdpp.ModelFileWarning, match=warning) as given:
        result = run_text(model_text(KEEP, **keys), files={"a.val": "%(0,0) = 4\n%(0,0) = 4\n", "empty.val": ""})
    assert [isinstance(each.message, musik.ModelWarning) for each in given] == [True]
    assert final(result) == [4 if "a.val" in keys.values() else 0, 0, 0]


@pytest.mark.parametrize(
    ("change", "line", "message"),
    [
        ({"rules": "rule : 1 10 { (0,0) = }"}, 15, "expected a value, but found `}`"),
        ({"rules": "rule : 1 10\n{ ((0,0) = 1\n}"}, 17, r"expected .*`\)`, but found `}`"),
        ({"rules": "rule : 1 10 { t"}, 15, "but found the end of the rule"),
        ({"rules": f"rule : 1 10 {{ t\n{KEEP}"}, 15, "but found the end of the rule"),
        ({"rules": f"{KEEP}\nrule 1 10 {{ t }}"}, 16, "but found `rule`"),
        ({"rules": "rule : { 1 } { 10 } t"}, 15, "expected the condition"),
        ({"rules": "rule : 1 { t }"}, 15, "expected the delay, but found a condition"),
        ({"rules": "rule : 1 10"}, 15, "expected the condition, but found the end"),
        ({"rules": "rule : 1 10 { (0,0) }"}, 15, "expected the condition, but found a number"),
        ({"rules": "rule : 1 10 { t and 1 }"}, 15, "expected a condition, but found a number"),
        ({"rules": "rule : 1 10 { 1 < 2 < 3 }"}, 15, "but found `<`"),
        ({"rules": "rule : { trucount } 10 { t }"}, 15, "did you mean `truecount`"),
        ({"rules": "rule : { min(1) } 10 { t }"}, 15, "takes 2 arguments, but was given 1"),
        ({"rules": "rule : { (0,0.5) } 10 { t }"}, 15, "expected a whole number in the offset"),
        ({"rules": "rule : { __import__(1) } 10 { t }"}, 15, "expected a function or a constant"),
        ({"rules": "rule : { 'x' } 10 { t }"}, 15, "cannot hold the character `'`"),
        ({"rules": "rule : {" + "(" * 501 + "1" + ")" * 501 + "} 1 {t}"}, 15, "nested beyond the limit of 500"),
        ({"rules": "rule : {" + "1+" * 100_000 + "1} 1 {t}"}, 15, "over the limit of 200,000 characters"),
        ({"rules": f"rule : {'1' * 100_000} 1 {{ t }}\n" * 10}, 14, "over the limit of 1,000,000 characters"),
        ({"rules": "#macro(absent)"}, 15, r"expected #BeginMacro\(absent\)"),
        ({"dim": "(99999,99999)"}, 6, "over the limit of 5,000,000 cells"),
        ({"dim": "(3)"}, 6, "at least 2 axes"),
        ({"dim": "3x3"}, 6, "expected the size of each axis"),
        ({"width": 3}, 13, "either `dim`, or `height` and `width`"),
        ({"border": None}, 4, "expected a value for `border`"),
        ({"neighbors": "m(0,0,0)"}, 10, "expected 2 numbers"),
        ({"initialValue": "one"}, 11, "expected a number"),
        ({"localTransition": "rule"}, 12, r"did you mean \[rules\]"),
        ({"initialRowValue": "0 11"}, 13, "expected 3 values for row 0"),
        ({"initialRow": "1 0 0 0"}, 13, "expected a row, a whole number from 0 to 0"),
        ({"initialCellsValue": "absent.val"}, 13, "there is no file `absent.val`"),
        ({"zone": "rules { (0,0)"}, 13, "expected `}`"),
        ({"stateVariables": "a b", "stateValues": 1}, 14, "a value for each of the 2"),
        ({"link": "in in@m(0,0)"}, 13, r"cannot connect in to \(0, 0\).in"),
        ({"top": "link : out@m"}, 3, "a source and a destination"),
        ({"top": "components : q@Stack"}, 3, "expected a known atomic class"),
        ({"top": "components : g@Generator"}, 3, r"expected a value for `distribution` in \[g\]"),
        ({"top": "components : top"}, 3, "contains itself: top -> top"),
    ],
)
def test_a_mistake_gets_its_file_line_and_text(model_text, run_text, change, line, message):
    text = model_text(**change)
    with pytest.raises(cdpp.ModelFileError, match=rf"model\.ma:{line}: .*{message}") as caught:
        run_text(text)
    assert str(caught.value).split("\n    ")[1].strip(".")[:20] in text.split("\n")[line - 1]


def test_text_that_looks_like_python_stays_text(model_text, run_text):
    port = "'];raise\"\\"
    more = f"out : y link : {port}@m(0,0) y"
    text = model_text(f"rule : {{ send({port}, 3) }} 1 {{ cellPos(1) = 0 }} {KEEP}", "out : y link : y@m y", more)
    assert [row["value"] for row in run_text(text).records("output")] == [3]


@pytest.mark.parametrize(
    ("body", "count", "message"),
    [
        ("#macro(m{same})", 1, "refers to itself: m0 -> m0"),
        ("#macro(m{next})", 40, "nested beyond the limit of 32"),
        ("#macro(m{next}) " * 10, 20, "over the limit of 8,000,000 characters"),
    ],
)
def test_runaway_macros_are_refused(model_text, run_text, body, count, message):
    macros = [f"#BeginMacro(m{i})\n{body.format(same=i, next=i + 1)}\n#EndMacro\n" for i in range(count)]
    files = {"a.inc": "".join(macros) + f"#BeginMacro(m{count})\n1\n#EndMacro"}
    with pytest.raises(cdpp.ModelFileError, match=rf"a\.inc:\d+: .*{message}"):
        run_text("#include(a.inc)\n" + model_text("#macro(m0)"), files=files)


def test_runaway_structures_are_refused(run_text):
    chain = "".join(f"[c{i}] components : c{i + 1} " for i in range(300))
    with pytest.raises(cdpp.ModelFileError, match="nested beyond the limit of 200"):
        run_text(f"[top] components : c0 {chain}")
    doubling = "".join(f"[{side}{i}] components : a{i + 1} b{i + 1} " for i in range(50) for side in "ab")
    with pytest.raises(cdpp.ModelFileError, match="over the limit of 1,000,000 components"):
        run_text(f"[top] components : a0 {doubling} [a50] components : q@Queue [b50] components : q@Queue")


SIDE_FILES = {
    "in.ev": "00:00:01:500 a 2\n0:0:0:10 A ? % early\n",
    "two.par": "0 : m(0,0)..(0,1)\n1 : m(0,2) q\n",
    "one.pal": "[0.0;1.5] 255 0 10\n[-2;0] 1 2 3\n",
    "two.pal": "VALIDSAVEDFILE\n255,0,10\n1,2,3\n0.0,1.5\n-2,0\n",
}


@pytest.fixture(scope="module")
def read_side_file(model_text, tmp_path_factory):
    folder = tmp_path_factory.mktemp("side")
    (folder / "m.ma").write_text(model_text(top="in : a components : q@Queue"))
    top = cdpp.load(folder / "m.ma")

    def read(name, content):
        (path := folder / name).write_bytes(content)
        if name.endswith(".pal"):
            return cdpp.read_palette(path)
        return cdpp.read_events(path, top) if name.endswith(".ev") else cdpp.read_partition(path, top)

    return read


@pytest.mark.parametrize("saving", ["clean", "CRLF", "UTF-16", "upper case", "tabs"])
def test_events_partitions_and_palettes(read_side_file, saving):
    events, parts, *palettes = (read_side_file(name, SAVINGS[saving](text)) for name, text in SIDE_FILES.items())
    assert repr(events) == "[(1500.0, 'a', 2.0), (10.0, 'a', nan)]"
    assert parts == [(0, "m", (0, 0), (0, 1)), (1, "m", (0, 2), None), (1, "q", None, None)]
    assert palettes == [[(0, 1.5, (255, 0, 10)), (-2, 0, (1, 2, 3))]] * 2


def test_the_values_of_events_have_32_bits_and_their_times_64(read_side_file):
    events = read_side_file("a.ev", b"9:0:0:1:0.1 a 0.1  0:0:0:1 a 16777217  0 a [0.1,2]")
    assert events == [(32_400_001.1, "a", 13421773 / 2**27), (1, "a", 2**24), (0, "a", (13421773 / 2**27, 2))]


def test_times_that_cdpp_reads_as_hours_get_one_warning(read_side_file):
    with pytest.warns(musik.ModelWarning, match="a.ev:2: `1500` is taken as milliseconds.*00:00:01:500") as given:
        assert read_side_file("a.ev", b"0 a 1\n1500 a 2\n1600 a 3") == [(0, "a", 1), (1500, "a", 2), (1600, "a", 3)]
    assert len(given) == 1


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ev", "\n1:2 a 1", "a.ev:2: expected a time"),
        ("a.ev", "0:0:0:1 b 1", r"expected an input port of \[top\] \(a\)"),
        ("a.ev", "0:0:0:1 a 1,5", "expected a number"),
        ("a.ev", "0:0:0:1 a", "but the file ends"),
        ("a.ev", "0:0\0\0:0", "not a text file"),
        ("a.par", "m(0,0)", "expected a machine's number"),
        ("a.par", "0 : m(0,3)", r"no cell \(0, 3\)"),
        ("a.par", "0 : x", r"expected an atomic model or a cell space \(m, q\)"),
        ("a.pal", "[0;1] 256 0 0", "from 0 to 255"),
        ("a.pal", "0 1 red", r"expected \[LOW;HIGH\]"),
    ],
)
def test_mistakes_in_other_files(read_side_file, name, text, message):
    with pytest.raises(cdpp.ModelFileError, match=message):
        read_side_file(name, text.encode())


JUNK = [*"(){}[]:;,@?~$!#%-=\n\0é0", "", "1e999", "9" * 30, "..", ":=", "[top]", "rule :", "not", "#macro(left)", "if("]
edits = st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 6), st.sampled_from(JUNK)), min_size=1, max_size=3)


def broken(text, changes):
    for place, length, junk in changes:
        place = place * 7919 % (len(text) + 1)
        text = text[:place] + junk + text[place + length :]
    return text


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from(["model.ma"] * 4 + list(FILES)), edits)
def test_a_broken_model_runs_or_gets_a_clear_error(run_text, name, changes):
    try:
        with warnings.catch_warnings(action="ignore", category=cdpp.ModelFileWarning):
            run_text("", 12, files=FILES | {name: broken(FILES[name], changes)})
    except cdpp.ModelFileError as error:
        assert re.match(r".+\.(ma|inc|val)(:\d+: | is )", str(error))
    except musik.ModelError as error:
        assert re.match(r".+ at time \d+: (.+\.(ma|inc):\d+: |time stands still)", str(error))


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.sampled_from(list(SIDE_FILES)), edits)
def test_another_broken_file_reads_or_gets_a_clear_error(read_side_file, name, changes):
    with contextlib.suppress(cdpp.ModelFileError), warnings.catch_warnings(action="ignore"):
        assert isinstance(read_side_file(name, broken(SIDE_FILES[name], changes).encode()), list)


class Probe(devs.Atomic):
    inputs = ("Start",)

    def __init__(self, work_time: float, count: int, label: str, free=None, unset=4):
        self.arguments = (work_time, count, label, free, unset)

    def result(self):
        return self.arguments


def test_a_section_becomes_the_arguments_of_a_python_class(run_text):
    text = "[top] components : p@PROBE in : go link : go start@p [p] workTime : 0:0:1:5 count : 3 label : 007 free : Ab"
    assert devs.results(run_text(text, atomics=[Probe])) == {"p": (1005, 3, "007", "Ab", 4)}
    with pytest.raises(cdpp.ModelFileError, match="a whole number"):
        run_text(text.replace("3", "3.5"), atomics=[Probe])
