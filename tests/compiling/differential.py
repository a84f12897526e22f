"""Handlers drawn from a grammar are compiled in one batch, and must then do just what their source does.

The suite runs a small batch. For others: python tests/compiling/differential.py --handlers 100 --seeds 1 2 3
"""

import argparse
import random
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

NUMBERS = ["0", "1", "2", "3", "-1", "-7", "10", "0.0", "-0.0", "0.1", "1.0", "-2.5", "1e308", "True", "False"]
NUMBERS += ["2147483647", "4294967296", "9007199254740993", "9007199254740992.0", "6364136223846793005"]

# A word in capitals stands for any of its forms. Those before the first that names its own word end the recursion.
GRAMMAR = {
    "NUMBER": NUMBERS,
    "SMALL": ["0", "1", "2", "-1", "-2", "3"],
    "FIELD": ["self.i", "self.j", "self.x", "self.y", "self.flag", "self.thing", "self.shared"],
    "LOCAL": ["a", "b", "c"],
    "SIGN": ["+", "-", "*", "/", "//", "%", "+", "-", "*", "&", "|", "^"],
    "PLAIN": ["+", "-", "*", "+", "-", "*", "/"],
    "ORDER": ["<", "<=", "==", "!=", ">", ">="],
    "LEAF": [
        *["NUMBER", "FIELD", "LOCAL"] * 4,
        *("self.bump()", "note(NUMBER)", "Spy(SMALL)", "SCALE", "rescale()", "event.time", "event.source"),
        *("self.level", "len(self.row)", "self.id"),
    ],
    "C": [
        *("self.i", "self.j", "self.x", "self.y", "NUMBER", "event.time", "rng.random()", "self.rng.uniform(1, 2)"),
        *["(C PLAIN C)"] * 8,
        *("(-C)", "rng.expovariate(C)", "rng.uniform(C, LEAF)"),
    ],
    "E": [
        *["LEAF"] * 6,
        *["(E SIGN E)"] * 8,
        *("C", "C", "(C ORDER C)", "(-E)", "(+E)", "(~E)", "(not E)", "(E ** SMALL)", "(LEAF ** 65)", "(LEAF ** 0.5)"),
        *("(E << SMALL)", "(LEAF << 62)", "(E >> 64)", "(E ORDER E)", "(E ORDER E ORDER E)", "(E in BAG)"),
        *("(E is None)", "(E and E)", "(E or E)", "(E if TEST else E)", "(LOCAL := E)", "abs(E)", "round(E)"),
        *("round(E, SMALL)", "int(E)", "float(E)", "bool(E)", "min(E, E)", "max(E, E)", "max(E, E, E)", "min(BAG)"),
        *("divmod(E, E)[1]", "pow(E, SMALL)", "math.floor(E)", "math.sqrt(E)", "math.fmod(E, E)", "sum(BAG)"),
        *("len(BAG)", "isinstance(E, int)", "self.row[E]", "(E, E)[SMALL]", "pick(E, second=E)", "Spy(1).call(E, E)"),
        *("pick(second=E, first=E)", "pick(*BAG, second=E)", "self.pick(E, E)", "self.hook(self.rehook())"),
        *("pick(E, **{'second': E})", "getattr(self, 'thing', E)", "hasattr(self, 'i')", "(lambda a: a + INNER)(E)"),
        *("sum(INNER for a in ROW)", "any(INNER for c in ROW)", "rng.randrange(1, 9)", "Pair(right=E, left=E).left"),
    ],
    "INNER": ["LEAF", "(LEAF SIGN LEAF)", "C"],
    "ROW": ["(LEAF, LEAF)", "[1, 2.5, True]", "range(3)", "range(2, -2, -2)", "self.row[:2]"],
    "BAG": ["ROW", "(E, E)", "[E, E]", "[E, *ROW]", "[INNER for a in ROW if INNER]", "[LEAF] * SMALL"],
    "ANY": [
        *("E", "E", "E", "BAG", "{E: E, E: E}", "{'k': E, **{E: E}}", "len({E, E})", "{INNER: INNER for b in ROW}"),
        *(
            'f"{E}{E!r:>8}"',
            'f"{LOCAL}{(LOCAL := E)}"',
            "'%s %d' % (E, E)",
            "self.row[E:E]",
            "str(E)",
            "dict(p=E, q=E)",
        ),
    ],
    "TEST": ["E", "C ORDER C", "C ORDER C", "E ORDER E", "not E", "E and E", "E == 1 or E == 2.0"],
    "TARGET": ["LOCAL", "FIELD", "FIELD", "self.level", "self.row[note(SMALL)]", "note(spy).held", "spy[LEAF:LEAF]"],
    "S": [
        "d = rng.random()\nd += rng.expovariate(C)\nnote((d * C, d ORDER C, d SIGN E))",
        *("TARGET = E", "TARGET SIGN= E", "note(ANY)", "note(ANY)", "FIELD = C", "FIELD PLAIN= C", "FIELD PLAIN= E"),
        *("TARGET, TARGET = E, E", "TARGET = TARGET = E", "TARGET, TARGET = BAG", "LOCAL: int = E", "LOCAL: float = E"),
        *(
            "del FIELD",
            "self.send(1, C, LOCAL)",
            "self.row.append(E)",
            "note(self.send(1, C, E, priority=SMALL).at)",
            "assert TEST, E",
        ),
        *("self.i = (self.i * 1103515245 + 12345) % 2**64", "LOCAL = NUMBER\nLOCAL SIGN= NUMBER"),
        *("def inner():\n nonlocal a\n a = INNER\n return 1\nnote(a + inner())\na += inner()", "note(ANY)"),
        *("if TEST:\n S\nelse:\n S", "if TEST:\n S", "for TARGET in ROW:\n S", "for c in range(2):\n S\n S"),
        "match E:\n case 0 | 1.0:\n  S\n case int(b) if TEST:\n  S",
    ],
}
_FIRST_RECURSIVE = {"E": 6, "C": 8, "S": 21, "BAG": 1}

SUPPORT = """\
import collections, fractions, math, numpy
LOG = []
def show(value):
    if isinstance(value, (list, tuple, dict)):
        return [type(value).__name__, *map(show, value.items() if isinstance(value, dict) else value)]
    return hex(value) if type(value) is int else repr(value)
def note(value):
    LOG.append(show(value))
    return value
def pick(first, *rest, second=None):
    return note((first, rest, second))[0]
class Spy:
    "It tells of all that is done with it."
    held = 1
    def __init__(self, n): self.n = note(n)
    def __repr__(self): return f"Spy({self.n})"
    def __hash__(self): return note(("hash", self.n))[1]
    def __bool__(self): return note(("bool", self.n))[1] > 0
    def __getitem__(self, key): return len(note(("get", key)))
    def __setitem__(self, key, value): note(("set", key, value))
    @property
    def call(self): return note("call") and pick
for name in "add radd iadd sub rsub mul rmul imul truediv floordiv mod and or lt gt le ge eq ne".split():
    setattr(Spy, f"__{name}__", lambda self, other, name=name: len(note((name, self.n, other))[0]) - 2)
class Whole(int): pass
WHOLE = [0, 1, -1, 2, 7, -3, 2**30 - 1, 2**31 - 1, -2**31, 2**31, 2**53 + 1, 2**63 - 1, -2**63, 2**64 + 5]
REAL = [0.0, -0.0, 0.1, 1.0, -2.5, 3.0, 2.0**53, 1e308, 5e-324, math.inf]
ODD = [True, False, None, math.nan, fractions.Fraction(1, 3), numpy.float64(0.5), numpy.int32(3), Whole(4), 10**400]
"""

HEAD = """\
import math
from typing import NamedTuple
import musik
from probes import Spy, note, pick
SCALE = 2
def rescale():
    global SCALE
    SCALE = -SCALE
    return 1
class Pair(NamedTuple):
    left: object
    right: object
class Base(musik.SimProcess):
    i: int
    j: int
    x: float
    y: float
    flag: bool
    def start(self, values):
        self.i, self.j, self.x, self.y, self.flag, self.thing, self.shared = values
        self.row, self.hook, self.below = [1, 2.5, -3], abs, 0
    @property
    def level(self):
        return note(self.below)
    @level.setter
    def level(self, value):
        self.below = note(value)
    def bump(self):
        self.i, self.x, self.thing = 5, 0.25, -1
        return note(2)
    def rehook(self):
        self.hook = float
        return -2
    def pick(self, first, second):
        return pick(first, second=second)
"""

# Beside what is drawn, these are tried on every pair of values: in variables, and in fields of each annotation.
SIGNS = ["+", "-", "*", "/", "//", "%", "&", "|", "^", "<", "<=", "==", "!=", ">", ">="]
TABLE = [f"a {sign} b" for sign in SIGNS] + [
    "a + 1",
    "a - 1",
    "a // 2",
    "a % 3",
    "a == 0",
    "a != 1",
    "min(a, b)",
    "max(a, b)",
]
TABLE += [f"self.{one} {sign} self.{other}" for one, other in ("ij", "xy", "iy") for sign in "+*/"]
TABLE += ["self.x - self.j", "-self.x * 0", "not self.i < self.y", "not self.i * 2097151 + self.j == self.y"]
HEAD += "".join(f"    def entry{number}(self, a, b): return {text}\n" for number, text in enumerate(TABLE))

DRIVER = """\
import itertools, random, warnings
from unittest import mock
import handlers, musik, probes
from probes import LOG, ODD, REAL, WHOLE, show
warnings.simplefilter("ignore")
# To warn of bad habits, each run would first search the whole compiled module, which takes far longer than the run.
mock.patch("musik.state.reach.Reach.add", lambda self, roots: None).start()
print(handlers.__file__.endswith(".py"))
class Sink(musik.SimProcess):
    def execute(self, event): LOG.append(show((event.time, event.priority, event.data)))
for name, kind in sorted(vars(handlers).items()):
    for trial in range(TRIALS if name.startswith("Handler") else 0):
        draw = random.Random(trial)
        usual = [WHOLE[:6 + trial], WHOLE[:6 + trial], REAL, REAL, [True, False], *[WHOLE[:6] + REAL[:6]] * 5]
        values = [draw.choice(WHOLE + REAL + ODD if draw.random() < trial % 3 / 4 else pool) for pool in usual]
        process = (kind if trial % 4 else type("Heir", (kind,), {"j": 9, "thing": 0.5}))()
        try:
            process.start(values[:7])
        except Exception as error:
            LOG.append(type(error))
        model = musik.Model(seed=trial)
        model.schedule(model.add(process), draw.choice([0.1, 1.0, 2.5]), values[7:])
        model.add(Sink())
        musik.run(model, 1000)
        state = [getattr(process, field, "unset") for field in "i j x y flag thing shared row".split()]
        print(name, trial, LOG, show(state))
        LOG.clear()
process = handlers.Base()
for name in sorted(name for name in dir(process) if name.startswith("entry")):
    for a, b in itertools.product(WHOLE + REAL + ODD, repeat=2):
        try:
            process.i, process.j, process.x, process.y = a, b, a, b
            print(name, show((a, b, getattr(process, name)(a, b))))
        except Exception as error:
            print(name, type(error))
"""

# `musik compile`, given a level of optimisation and the file. Level 0 takes a fraction of the time.
COMPILE = """\
import sys
from musik.cli.main import main
from musik.compiling import compiler
compiler.C_FLAGS.append(f"-O{sys.argv[1]}")
sys.exit(main(["compile", sys.argv[2]]))
"""


def expand(word, draw, depth):
    forms = GRAMMAR[word]
    text = draw.choice(forms if depth > 0 else forms[: _FIRST_RECURSIVE.get(word)])

    def part(found):
        inner = expand(found[0], draw, 2 if word == "S" and found[0] != "S" else depth - (found[0] in _FIRST_RECURSIVE))
        indent = text[: found.start()].rpartition("\n")[2] if found[0] == "S" else ""
        return (
            f"({inner})" if found[0] in ("NUMBER", "SMALL") and inner[0] == "-" else inner.replace("\n", "\n" + indent)
        )

    return re.sub(rf"\b({'|'.join(GRAMMAR)})\b", part, text)


def handler(number, draw):
    """Each statement's exception is noted, so that the rest still run. Some classes are wrapped, and some ordinary."""
    body = "a, b, c = event.data\nrng = self.rng\nspy = Spy(1)\n"
    for _ in range(4):
        statement = textwrap.indent(expand("S", draw, 1), " ")
        body += f"try:\n{statement}\nexcept Exception as error:\n note(type(error))\n"
    body += "note((a, b, c))\n"
    extra = ["", "", "", " shared = 4\n", " def __len__(self): return 1\n"][number % 5]
    return f"class Handler{number}(Base):\n{extra} def execute(self, event):\n{textwrap.indent(body, '  ')}"


def differences(folder, seed, count, level="0", trials=24):
    """What the command said, and the source of each handler that differs, with its first two unlike outcomes."""
    draw = random.Random(seed)
    handlers = {f"Handler{number}": handler(number, draw) for number in range(count)}
    (folder / "probes.py").write_text(SUPPORT)
    (folder / "handlers.py").write_text(HEAD + "".join(handlers.values()))

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    driver = DRIVER.replace("TRIALS", str(trials))
    source = python("-c", driver).splitlines()
    said = python("-c", COMPILE, level, "handlers.py")
    compiled = python("-c", driver).splitlines()
    assert (source[0], compiled[0], len(source) > count * trials) == ("True", "False", True)
    found, handlers = {}, handlers | {f"entry{number}": f"{text}\n" for number, text in enumerate(TABLE)}
    for expected, got in zip(source[1:], compiled[1:], strict=True):
        if expected != got:
            name = expected.split()[0]
            found.setdefault(name, f"{handlers[name]}source:   {expected}\ncompiled: {got}")
    return said, list(found.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--handlers", type=int, default=50)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--level", default="0", help="of the C compiler's optimisation; 3 is the usual, and slow")
    args, failed = parser.parse_args(), False
    for seed in args.seeds:
        with tempfile.TemporaryDirectory() as folder:
            said, found = differences(Path(folder), seed, args.handlers, args.level)
        print(*found, *(line for line in said.splitlines() if "refused" in line), sep="\n")
        print(f"Seed {seed}: {len(found)} differences, with {args.handlers} handlers", flush=True)
        failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
