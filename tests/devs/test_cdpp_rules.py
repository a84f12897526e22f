import math
import statistics
import struct
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik
from musik import devs
from musik.devs.cdpp.functions import FUNCTIONS, PREDICATES, RANDOM_FUNCTIONS

NAN, INF = math.nan, sys.float_info.max


@pytest.fixture(scope="module")
def value_of(model_text, run_text):
    """Evaluates an expression in a cell that holds 2, between one that holds ? and one that holds 1."""

    def evaluate(expression):
        rules = f"rule : {{ {expression} }} 10 {{ cellPos(1) = 1 and time = 0 }} rule : 0 10 {{ t }}"
        return devs.grids(run_text(model_text(rules, initialRow="0 ? 2 1"), 10))["m"][0, 1]

    return evaluate


# fmt: off
NUMBERS = {
    "1 + 2 * 3 - 4 / 8": 6.5, "10 - 2 - 3": 5, "8 / 2 / 2": 2, "(0,0)- 1": 1, "(0,0)*-1": -2, "( 0 , +1 )": 1,
    "(0,-1) + 1": NAN, "1 / 0": NAN, "1 / ((0,0) - 2 + 0.000000001)": NAN, "inf": INF, "-inf": -INF,
    "trueCount": 1, "falseCount": 0, "undefCount": 1, "stateCount((0,1) + 1)": 1, "stateCount(?)": 1,
    "cellPos(1)": 1, "cellPos((0,1) - 1)": 0, "time": 0, "PI * e": math.pi * math.e, "golden": 1.618033988749895,
    "if((0,-1) > 0, 3, 4)": 4, "ifu((0,-1) > 0, 3, 4, 5)": 5, "ifu(1 > 0, 3, 4, 5)": 3, "ifu(0 > 1, 3, 4, 5)": 4,
    "trunc(-1.5)": -2, "truncUpper(-1.5)": -1, "round(2.5)": 2, "round(3.5)": 4, "fractional(-1.25)": -0.25,
    "remainder(-7, 3)": -1, "remainder(1, 0)": NAN, "sqrt(-1)": NAN, "ln(0)": NAN, "log(1000)": 3, "logn(8, 2)": 3,
    "root(27, 3)": 3, "root(-8, 3)": NAN, "power(2, 10)": 1024, "power(-2, 2)": NAN, "power(4, 0.5)": NAN,
    "power(?, 0)": NAN, "exp(1000)": INF, "abs(-3)": 3, "sign(-3)": -1, "min(1, ?)": NAN, "max(?, 1)": NAN,
    "min(3, 4) + max(3, 5)": 8, "fact(5)": 120, "fact(-1)": NAN, "comb(5, 2)": 10, "gcd(12, 18)": 6, "lcm(4, 6)": 12,
    "nextPrime(13)": 17, "nextPrime(-5)": 2, "nth_prime(6)": 13, "nth_prime(100000)": 1299709, "hip(3, 4)": 5,
    "hip(-3, 4)": NAN, "sin(pi / 6)": 0.5, "sec(pi / 3)": 2, "cosec(0)": INF, "tan(pi / 2)": INF, "cotan(pi / 4)": 1,
    "acotan(1)": 3 * math.pi / 4, "asin(2)": NAN, "atanh(1)": INF, "acotanh(3)": math.log(2) / 2, "sech(0)": 1,
    "radToDeg(pi)": 180, "degToRad(90)": math.pi / 2, "rectToPolar_r(-3, 4)": 5, "polarToRect_x(2, pi / 3)": 1,
    "rectToPolar_angle(-1, -1)": math.pi / 4, "polarToRect_y(2, pi / 6)": 1, "CtoF(100)": 212, "CtoK(0)": 273,
    "FtoC(212)": 100, "FtoK(32)": 273, "KtoC(0)": -273, "KtoF(373)": 212, "uniform(2, 1)": NAN, "normal(?, 1)": NAN,
    "([1, 2] + [3, (0,0)] * 2)!1": 6, "(0,0)!0": NAN, "if([1, ?] = [1, ?], 3, 4)": 3, "if([1, 1] = 1, 3, 4)": 4,
}
CONDITIONS = {
    "t or t and 1 = 0": False, "1 = 0 and t or t": True, "not 1 = 0 and 1 = 0": False, "not (t and 1 = 0)": True,
    "(0,0) = 2 + 0.000000005": True, "(0,0) < 2 + 0.000000005": True, "(0,0) >= 2 + 0.000000005": True,
    "(0,0) = 2 + 0.00000002": False, "(0,-1) = ?": True, "(0,0) = ?": None, "(0,0) != ?": True, "? != (0,-1)": False,
    "(0,-1) <= ?": True, "(0,-1) < ?": False, "(0,-1) >= 1": None, "(0,0)=-1": False, "truecount >0": True,
    "even(4) and odd(-3) and isInt(2)": True, "even(?) or odd(?) or isInt(?) or isPrime(?) or odd(1.5)": False,
    "isPrime(2) or isPrime(9) or isPrime(1373653)": False, "isPrime(1) and isPrime(97)": True,
    "isUndefined((0,-1))": True,
}
# fmt: on


@pytest.mark.parametrize(("expression", "expected"), NUMBERS.items())
def test_numbers(value_of, expression, expected):
    assert value_of(expression) == pytest.approx(expected, rel=1e-12, nan_ok=True)


@pytest.mark.parametrize(("condition", "expected"), CONDITIONS.items())
def test_conditions(value_of, condition, expected):
    assert value_of(f"ifu({condition}, 1, 0, 5) + if({condition}, 10, 0)") == {True: 11, False: 0, None: 5}[expected]


def test_literals_have_32_bits_and_arithmetic_64(value_of):
    tenth = struct.unpack("f", struct.pack("f", 0.1))[0]
    assert value_of("0.1") == tenth != 0.1
    assert value_of("16777217") == 16777216
    assert value_of("16777216 + (0,1)") == 16777217
    assert value_of("(0,1) / 10") == 0.1


def compared(a, sign, b):
    a_text, b_text, a, b = a[0], b[0], a[1], b[1]
    if a is None and b is None:
        truth = sign in ("=", "<=", ">=")
    elif a is None or b is None:
        truth = True if sign == "!=" else None
    else:
        truth = {"=": a == b, "!=": a != b, "<": a < b, ">": a > b, "<=": a <= b, ">=": a >= b}[sign]
    return f"{a_text} {sign} {b_text}", truth


def either(a, b):
    return True if True in (a, b) else None if None in (a, b) else False


def negated(a):
    return None if a is None else not a


def joined(left, word, right):
    a, b = left[1], right[1]
    truth = {
        "or": either(a, b),
        "and": negated(either(negated(a), negated(b))),
        "imp": either(negated(a), b),
        "xor": None if None in (a, b) else a != b,
        "eqv": a is b,
    }[word]
    return f"{left[0]} {word} ({right[0]})", truth  # the left needs no brackets: all five are one level


operands = st.sampled_from([("?", None), ("(0,-1)", None), ("(0,-1) * 2", None), ("(0,0)", 2), ("(0,1)", 1), ("2", 2)])
conditions = st.recursive(
    st.builds(compared, operands, st.sampled_from(["=", "!=", "<", ">", "<=", ">="]), operands),
    lambda inner: (
        st.builds(joined, inner, st.sampled_from(["and", "or", "xor", "imp", "eqv"]), inner)
        | inner.map(lambda pair: (f"not ({pair[0]})", negated(pair[1])))
    ),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(conditions)
def test_three_valued_logic_matches_its_tables(value_of, pair):
    text, truth = pair
    assert value_of(f"ifu({text}, 1, 0, 5) + if({text}, 10, 0)") == {True: 11, False: 0, None: 5}[truth]


def test_deep_and_long_expressions(value_of):
    assert value_of("if((0,0) = 0, 0, 1 + " * 400 + "0" + ")" * 400) == 400
    assert value_of(" + ".join(["(0,1)"] * 1200)) == 1200
    assert value_of("ifu(" + " and t or ".join(["(0,-1) = 1"] * 300) + ", 1, 0, 5)") == 5


def test_functions_give_a_number_for_any_arguments():
    awkward = [NAN, math.inf, -math.inf, INF, -INF, 0.0, 1.0, -1.0, 0.5, 1e-300, 2.0**53, 1e15]
    rng = musik.Rng(1, 1)
    for name, (count, apply) in (FUNCTIONS | RANDOM_FUNCTIONS).items():
        first = [rng] if name in RANDOM_FUNCTIONS else []
        for arguments in {(a, b)[:count] for a in awkward for b in awkward if name != "nth_prime" or a < 2}:
            assert type(apply(*first, *arguments)) is float, (name, arguments)
    assert all(type(predicate(x)) is bool for predicate in PREDICATES.values() for x in awkward)


@pytest.mark.parametrize(
    ("call", "mean", "variance"),
    [
        ("random", 0.5, 1 / 12),
        ("randomSign", 0, 1),
        ("uniform(2, 8)", 5, 3),
        ("normal(3, 2)", 3, 4),
        ("exponential(2)", 2, 4),
        ("poisson(3)", 3, 3),
        ("poisson(500)", 500, 500),
        ("binomial(8, 0.25)", 2, 1.5),
        ("binomial(1000, 0.25)", 250, 187.5),
        ("chi(4)", 4, 8),
        ("beta(2, 6)", 0.25, 1 / 48),
        ("gamma(2, 6)", 3, 1.5),
        ("f(10, 40)", 40 / 38, 2 * 40**2 * 48 / (10 * 38**2 * 36)),
        ("randInt(2)", 1, 0.5),
    ],
)
def test_random_functions_have_their_moments(model_text, run_text, call, mean, variance):
    text = model_text(f"rule : {{ {call} }} 10 {{ time = 0 }} rule : {{ (0,0) }} 0 {{ t }}", dim="(40,50)")
    draws = devs.grids(run_text(text))["m"].values
    assert statistics.fmean(draws) == pytest.approx(mean, abs=4 * math.sqrt(variance / len(draws)))
    assert statistics.variance(draws) == pytest.approx(variance, rel=0.2)


def changes(result, cell=(0, 0)):
    return [(time, grid[cell]) for time, grid in devs.history(result)][1:]


def test_a_delay_is_cut_to_whole_milliseconds(model_text, run_text):
    rules = "rule : 1 10.9 { (0,0) = 0 } rule : 2 { (0,0) / 2 } { (0,0) = 1 } rule : 3 inf { t }"
    assert changes(run_text(model_text(rules), math.inf)) == [(10, 2)]


def test_a_change_within_the_tolerance_is_none(model_text, run_text):
    assert changes(run_text(model_text("rule : { (0,0) + 0.000000005 } 10 { t }"))) == []


def test_the_least_delay_leaves_out_rules_that_keep_the_value(model_text, tmp_path):
    def least(rules):
        (tmp_path / "m.ma").write_text(model_text(rules))
        return devs.cdpp.load(tmp_path / "m.ma").components["m"].least_delay

    assert least("rule : 1 { 20 * 3 } { time = 0 } rule : 2 70 { time = 1 } rule : { (0,0) } 0 { t }") == 60
    assert least("rule : 1 { (0,1) } { time = 0 } rule : 2 70 { t }") == 0


@pytest.mark.parametrize("condition", ["(0,0) > ?", "random > 2"])
def test_no_true_rule_is_a_warning_if_one_is_undefined_or_random(model_text, run_text, condition):
    grid = devs.grids(run_text(model_text(f"rule : 1 10 {{ 1 = 0 }} rule : 1 10 {{ {condition} }}")))["m"]
    assert grid.values == [0, 0, 0]
    assert "no rule of [rules] was true, so the cell did nothing (3 times, first in cell (0, 0)" in grid.warnings[0]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("1 10 { 1 = 0 }", r"model.ma:14: no rule of \[rules\] is true"),
        ("1 ? { t }", r"model.ma:15: expected a delay of 0 or more, but it is \?\s+rule : 1 \?"),
        ("1 { (0,0) - 1 } { t }", "but it is -1"),
        ("1 10 { t or (1,1) = 0 }", r"model.ma:15: the rule reads \(1, 1\), which is not among the `neighbors`"),
        ("{ if(t, 1, $v) } 10 { t }", "`v` is not among the `stateVariables`"),
        ("{ ~p := 1; } 10 { t }", "`p` is not among the `neighborPorts`"),
        ("{ portValue(in) } 10 { t }", "only for the rules of a `portInTransition`"),
        ("{ send(side, 1) } 10 { t }", "sends on port `side`, but no `link`"),
        ("{ cellPos(2) } 10 { t }", "expected an axis from 0 to 1"),
        ("{ abs([1, 2]) } 10 { t }", "model.ma:15: the rule needs a number, but has a tuple"),
        ("1 10 { f } rule : 1 10\n{ even([1, 2]) } rule :\n1 10 { t }", "model.ma:16: the rule needs a number"),
        ("1 10 { f }\nrule : { sqrt([1, 2]) } 10\n{ t }", "model.ma:16: the rule needs a number"),
        (
            "{ 1 +\nnth_prime(200000) } 10 { t }",
            r"model.ma:16: nth_prime\(200000\) is over the limit of 100,000\s+nth_",
        ),
        ("1 10 { t and\n\n[1, 2]!2 = 0 }", "model.ma:17: a tuple of 2 has no element !2"),
        ("{ 1 - (0,0) } 0 { t }", "time stands still"),
    ],
)
def test_some_mistakes_count_only_when_the_rule_is_reached(model_text, run_text, rule, message):
    with pytest.raises(musik.ModelError, match=message):
        run_text(model_text(f"rule : {rule}"))
    assert changes(run_text(model_text(f"rule : 1 10 {{ t }} rule : {rule}"))) == [(10, 1)]


LINKED = {
    "top": "in : a b out : y link : a a@m link : b b@m link : y@m y",
    "more": "in : a b out : y link : a a@m(0,1) link : b b@m(0,1) link : y@m(0,2) y link : y@m(0,0) y",
}
KEEP = "rule : { (0,0) } 0 { t }"


def sent(result):
    return [(row["time"], row["value"]) for row in result.records("output")]


def test_every_send_runs_at_once_and_simultaneous_ones_come_in_cell_order(model_text, run_text):
    rule = "rule : { if(t, send(y, cellPos(1)), send(y, 7)) } 10 { cellPos(1) != 1 } rule : 0 0 { t }"
    assert sent(run_text(model_text(rule, **LINKED))) == [(0, 0), (0, 7), (0, 2), (0, 7)]


def test_port_rules_else_and_port_values(model_text, run_text):
    rules = f"""{KEEP}
        [on-a] rule : {{ portValue(thisPort) * 2 }} 1 {{ isUndefined(portValue(b)) }} else : fallback
        [fallback] rule : {{ portValue(a) + portValue(b) }} 2 {{ t }}"""
    text = model_text(rules, portInTransition="a@m(0,1) on-a  unlinked@m(0,0) absent", **LINKED)
    result = run_text(text, inputs=[(5, "a", 3.0), (20, "b", 40.0), (50, "a", 1.0)])
    assert changes(result, (0, 1)) == [(6, 6), (30, 40), (52, 41)]


def test_of_simultaneous_inputs_the_first_acts_and_port_value_sees_the_last(model_text, run_text):
    text = model_text(f"{KEEP} [on-a] rule : {{ portValue(a) }} 1 {{ t }}", portInTransition="a@m(0,1) on-a", **LINKED)
    result = run_text(text, inputs=[(5, "a", 1.0), (5, "a", 2.0), (20, "b", 3.0), (20, "b", 4.0)])
    assert changes(result, (0, 1)) == [(6, 2), (30, 3)]
    assert (
        "several inputs came in one round, and the cell acted on the first (2 times"
        in devs.grids(result)["m"].warnings[0]
    )


def test_assignments_run_in_order_after_the_delay_and_before_the_value(model_text, run_text):
    rules = f"rule : {{ $a + $b }} {{ $a := $a * 10; $b := $a + $b; }} {{ $a }} {{ $a < 100 }} {KEEP}"
    text = model_text(rules, stateVariables="a b", stateValues="500 0", initialVariablesValue="v.txt")
    assert changes(run_text(text, files={"v.txt": "(0,0) = 2 1\n"})) == [(2, 41), (22, 421)]


@pytest.mark.parametrize("delay", ["transport", "inertial"])
def test_neighbour_ports_change_one_by_one(model_text, run_text, delay):
    rules = """rule : { ~p := 5; ~q := (0,0)~q; } 10 { time = 0 }
               rule : { ~q := stateCount(5, ~p) + (0,1)~p + (0,0); } 10 { cellPos(1) = 1 }
               rule : { } 0 { t }"""
    more = "out : y link : out_q@m(0,1) y"
    text = model_text(rules, "out : y link : y@m y", more, neighborPorts="P q", initialValue=1, delay=delay)
    result = run_text(text)
    grid = devs.grids(result)["m"]
    assert (grid.values, grid.ports) == ([1, 1, 1], {"p": [5, 5, 5], "q": [1, 9, 1]})
    assert sent(result) == [(0, 1), *[(10, 1)] * (delay == "inertial"), (20, 9)]  # an inertial cell outputs all ports


def test_cells_can_hold_tuples(model_text, run_text):
    text = model_text("rule : { (0,0) + [1, 0.5] } 10 { (0,0)!0 < 3 } " + KEEP, initialValue="[1, 0]")
    assert changes(run_text(text)) == [(10, (2, 0.5)), (20, (3, 1))]


def test_compiled_rules_survive_rollback(model_text, run_text, speculative):
    rules = "rule : { ~p := remainder($n + (0,1)~p, 5); } { $n := $n + randInt(2); } { 1 + randInt(3) } { t }"
    text = model_text(rules, dim="(4,16)", border="wrapped", neighborPorts="p", stateVariables="n", stateValues=0)
    parallel = run_text(text, 20, **speculative)
    assert parallel.stats.rolled_back > 0
    assert list(devs.history(parallel)) == list(devs.history(run_text(text, 20)))
