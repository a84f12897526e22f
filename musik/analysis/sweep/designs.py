"""The combinations of parameters that a sweep tries, from whatever form they were given in."""

from __future__ import annotations

import enum
import itertools
import math
import os
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

from musik.analysis.arguments import Signature
from musik.state import survey

MOST_RUNS = 1_000_000
COLUMNS = ("measure", "mean", "low", "high", "replications", "missing")  # of a summary, after the parameters

Label = str | int | float | bool | None
Vary = Mapping[str, Iterable[object]] | Iterable[Mapping[str, object]] | str | os.PathLike[str] | None

_LONGEST_LABEL = 200
_FORMS = "give a dict from names to lists of values, a list of dicts, a data frame, or the path of a CSV file"


class Design(NamedTuple):
    """`key` tells it from any other in any interpreter. `labels` has the parameters as plain values or text."""

    key: str
    parameters: dict[str, object]
    labels: dict[str, Label]


def designs_from(vary: Vary, signature: Signature, fixed: Mapping[str, object]) -> list[Design]:
    rows = rows_from(vary, signature)
    names = list(dict.fromkeys(name for row in rows for name in row))
    _check_names(names, signature, fixed)
    namer, designs, seen = _Namer(), [], dict[object, int]()
    for number, row in enumerate(rows, 1):
        parameters = {name: plain(row[name]) if name in row else _default(name, number, signature) for name in names}
        named = {name: namer.name(name, value) for name, value in parameters.items()}
        labels = {name: label for name, (_, label) in named.items()}
        # 1 and 1.0 may build different models, but no table could tell their rows apart.
        if seen.setdefault(tuple((label, type(label) is bool) for label in labels.values()), number) != number:
            raise ValueError(f"vary has {describe(labels)} twice; leave one out, and raise replications for more runs")
        designs.append(Design(", ".join(f"{name}={named[name][0]}" for name in sorted(named)), parameters, labels))
    return designs


def rows_from(vary: Any, signature: Signature) -> list[Mapping[str, object]]:
    if vary is None:
        return [{}]
    if isinstance(vary, str | os.PathLike):
        from musik.analysis.sweep.sheet import read_designs

        return listed(read_designs(vary, signature), os.fspath(vary))
    if isinstance(vary, Mapping):
        lists = {name: _values(name, values) for name, values in vary.items()}
        check_size(math.prod(map(len, lists.values())), "combinations")
        return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    if hasattr(vary, "iloc") and hasattr(vary, "columns"):
        return _rows_of_frame(vary, signature)
    if not isinstance(vary, Iterable):
        raise ValueError(f"vary cannot be {reprlib.repr(vary)}; {_FORMS}")
    rows = listed(vary, "vary")
    for row in rows:
        if not isinstance(row, Mapping):
            raise ValueError(f"vary has {reprlib.repr(row)} as a design; {_FORMS}")
    return rows


def listed(values: Iterable[Any], what: str) -> list[Any]:
    found = list(itertools.islice(values, MOST_RUNS + 1))
    if not found:
        raise ValueError(f"{what} is empty; give at least one value")
    if len(found) > MOST_RUNS:
        raise ValueError(f"{what} has more than {MOST_RUNS:,} values, which is the most runs that a sweep can have")
    return found


def check_size(count: int, what: str) -> None:
    if count > MOST_RUNS:
        raise ValueError(f"that makes {count:,} {what}, and a sweep can have {MOST_RUNS:,} runs; make several sweeps")


def plain(value: object) -> object:
    """NumPy's numbers and text as Python's."""
    is_scalar = type(value).__module__ == "numpy" and getattr(value, "shape", None) == ()
    return value.item() if is_scalar and value.dtype.kind in "biufU" else value  # type: ignore[attr-defined]


def describe(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={label}" for name, label in labels.items()) or "the one design"


def _values(name: str, values: Any) -> list[object]:
    single = isinstance(values, str | bytes | Mapping) or getattr(values, "ndim", 1) == 0
    if single or not isinstance(values, Iterable):
        raise ValueError(f"vary needs a list of values for {name!r}, not {reprlib.repr(values)}; put it in a list")
    if not isinstance(values, Set) or hasattr(values, "mapping"):  # the keys of a dict have an order
        return listed(values, f"the list for {name!r}")
    try:
        return sorted(listed(values, f"the set for {name!r}"))
    except TypeError:
        raise ValueError(f"the set for {name!r} has no order; give a list") from None


def _rows_of_frame(frame: Any, signature: Signature) -> list[Mapping[str, object]]:
    if not frame.columns.is_unique:
        raise ValueError("two columns of the data frame have one name; drop one")
    check_size(len(frame), "designs")
    pairs = zip(listed(frame.to_dict("records"), "vary"), frame.notna().to_dict("records"), strict=True)
    rows = [{name: value for name, value in row.items() if present[name]} for row, present in pairs]
    for name in (name for name in frame.columns if signature.type_of(name) is int):  # a gap makes a column floats
        for row in (row for row in rows if type(row.get(name)) is float and row[name].is_integer()):
            row[name] = int(row[name])
    return [*rows]


def _check_names(varied: list[str], signature: Signature, fixed: Mapping[str, object]) -> None:
    for name in (*varied, *fixed):
        if not isinstance(name, str):
            raise ValueError(f"the name of a parameter is text, not {name!r}")
        if name == "seed":
            raise ValueError("the sweep sets seed itself; to choose the seeds, give seeds=[...] (--seeds)")
        signature.check(name)
    for name in varied:
        if name in fixed:
            raise ValueError(f"{name} is both varied and fixed; give it once")
        if name in COLUMNS:
            raise ValueError(
                f"a summary has a column called {name}, so a parameter of that name cannot be varied; rename it, "
                f"or sweep `lambda {name}_: build({name}={name}_)`"
            )
    if missing := signature.missing([*varied, *fixed, "seed"]):
        raise ValueError(f"the model needs a value for {', '.join(missing)}; give it in vary or in fixed")


def _default(name: str, number: int, signature: Signature) -> object:
    parameter = signature.named.get(name)
    if parameter is None or parameter.default is parameter.empty:
        raise ValueError(f"design {number} has no value for {name}, which has no default; give it one")
    return parameter.default


class _Namer:
    """Gives each value a key and a label. Values of one parameter that differ have labels that do."""

    def __init__(self) -> None:
        self.keys: dict[int, tuple[str, object]] = {}
        self.labels: dict[tuple[str, str], str] = {}
        self.uses: Counter[tuple[str, str]] = Counter()

    def name(self, parameter: str, value: Any) -> tuple[str, Label]:
        if type(value) in survey.SCALARS:
            if type(value) is str:
                self.uses[parameter, value] = self.uses[parameter, value] or 1
            return repr(value), value
        if id(value) not in self.keys:
            self.keys[id(value)] = _key(value), value
        key = self.keys[id(value)][0]
        if (parameter, key) not in self.labels:
            self.uses[parameter, (text := text_of(value))] += 1
            count = self.uses[parameter, text]
            self.labels[parameter, key] = text if count == 1 else f"{text} #{count}"
        return key, self.labels[parameter, key]


def _key(value: Any) -> str:
    if type(value) in (list, tuple) and all(type(part) in survey.SCALARS for part in value):
        return repr(value)
    from musik.analysis.sweep.identity import identity_of
    from musik.state.digest import digest

    return f"<{digest(identity_of({'value': value})).hex()[:32]}>"


def text_of(value: object) -> str:
    if isinstance(value, enum.Enum):
        return str(value.name or value.value)
    if isinstance(name := getattr(value, "__name__", None), str):
        return name
    text = " ".join(str(value).split())
    return type(value).__name__ if " at 0x" in text else text[:_LONGEST_LABEL]
