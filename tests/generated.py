"""Random generator functions, which note in `box.log` all that they see and do."""

import random

PRELUDE = """
import contextlib, itertools

class Box:
    def __init__(self):
        self.log, self.row, self.table = [], [3, 1, 4], {"a": 1, "b": 2, "c": 3}

class Poke(Exception):
    pass

OUTSIDE = []  # which no rollback restores

class Guard:
    def __init__(self, box, swallows):
        self.box, self.swallows = box, swallows
    def __enter__(self):
        return len(self.box.log)
    def __exit__(self, kind, error, traceback):
        self.box.log.append(("exit", kind and kind.__name__))
        OUTSIDE.append("exit")
        return self.swallows and kind is Poke

@contextlib.contextmanager
def managed(box):
    try:
        yield 7
    finally:
        box.log.append("managed")
        OUTSIDE.append("managed")

def counted(box, count):
    try:
        yield from range(count)
    finally:
        box.log.append("counted")
        OUTSIDE.append("counted")

class Pause:
    def __init__(self, value):
        self.value = value
    def __await__(self):
        return (yield self.value)
"""

LOOPS = [
    "range(3)",
    "range(5, 0, -2)",
    "row",
    "box.row",
    "reversed(box.row)",
    "(a, b, 9)",
    "box.table.values()",
    "map(len, box.table)",
    "(v for _, v in box.table.items())",
    "(n * a for n in box.row if n != b)",
    "(n for n, _ in enumerate(row, 2))",
    "map(sum, enumerate(box.row))",
    "map(sum, zip(row, range(9)))",
    "itertools.islice(itertools.count(a), 3)",
    "itertools.chain(row, range(2))",
    "itertools.accumulate(box.row)",
    "map(sum, itertools.product(range(2), (a, b)))",
    "counted(box, 3)",
    "map(sum, enumerate(counted(box, 3)))",
    "itertools.starmap(max, zip(row, counted(box, 3)))",
]


class Author:
    def __init__(self, seed, asynchronous):
        self.rng, self.asynchronous = random.Random(seed), asynchronous

    def pause(self):
        value = self.rng.choice(["a", "b", "len(box.log)", "a - b", "row[0]"])
        return f"(await Pause({value}))" if self.asynchronous else f"(yield {value})"

    def block(self, depth, callees, looping=False):
        lines = [line for _ in range(self.rng.randint(1, 3)) for line in self.statement(depth, callees, looping)]
        return ["    " + line for line in lines]

    def statement(self, depth, callees, looping):
        pick, pause = self.rng.choice, self.pause
        simple = [
            [f"a = (a + {pause()}) % 11"],
            [f"box.log.append((a, {pause()}, b, {pause()}))"],
            [f"b = max(b % 5, {pause()}, key=abs)"],
            [f"row[{pause()} % len(row)] += 1", "box.log.append(tuple(box.row))"],
            ["row = box.row"],
            ["row = [a, b]"],
            ["bump()", "box.log.append(b)"],
            ["box.table['b'] += a"],
            [f"gone = {pause()}", "del gone"],
            [f"box.log.append(f'{{a}}-' + str({pause()}))"],
            [f"if {pause()} == 3:", "    raise Poke(a)"],
        ]
        simple += [
            [f"a = {'await' if self.asynchronous else 'yield from'} {name}(box, b, extra=a)"] for name in callees
        ]
        if looping:
            simple += [[f"if {pause()} > 2:", f"    {word}"] for word in ("break", "continue", "return a")]
        if not depth or self.rng.random() < 0.35:
            return pick(simple)

        def inner(looping=looping):
            return self.block(depth - 1, callees, looping)

        item, error = f"item{depth}", f"error{depth}"
        match self.rng.randrange(8):
            case 0 | 1 | 2:
                return [f"for {item} in {pick(LOOPS)}:", f"    box.log.append({item})", *inner(True)]
            case 3:
                seen = f"    box.log.append(({error}.args, sys.exception() is {error}, repr({error}.__context__)))"
                return ["try:", *inner(), f"except Poke as {error}:", *inner(), seen, *pick([[], ["    raise"]])]
            case 4:
                return ["try:", *inner(), "finally:", "    OUTSIDE.append('finally')", *self.tidy()]
            case 5:
                return [f"with Guard(box, {pick([True, False])}) as b:", *inner()]
            case 6:
                return ["with managed(box) as a:", *inner()]
            case _:
                return [f"if {pause()} % 2:", *inner(), "else:", *inner()]

    def tidy(self):
        """A `finally` that waits, unless it is being closed."""
        seen = "    box.log.append(repr(sys.exception()))"
        return ["    if not isinstance(sys.exception(), GeneratorExit):", f"        a = {self.pause()}", seen]

    def function(self, name, callees):
        return [
            f"{'async ' * self.asynchronous}def {name}(box, a, *rest, extra=0, **others):",
            "    b, row = extra, [a, 2]",
            "    def bump():",
            "        nonlocal b",
            "        b += 1",
            f"    {self.pause()}",
            "    try:",
            *["    " + line for line in self.block(3, callees) + self.block(2, callees)],
            "    except Poke:",
            "        box.log.append('poked')",
            "    return a",
        ]


def source(seed):
    """A module whose `main(box, 1)` gives a generator or, for every fourth seed, a coroutine."""
    author = Author(seed, seed % 4 == 3)
    lines = (
        author.function("leaf", []) + author.function("branch", ["leaf"]) + author.function("main", ["leaf", "branch"])
    )
    return "import sys\n" + PRELUDE + "\n".join(lines) + "\n"
