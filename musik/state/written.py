"""What a module's source gives its variables, worked out without running it. A variable with another value was set."""

from __future__ import annotations

import ast
import dataclasses
import enum
import functools
import hashlib
import importlib.util
import math
import sys
from collections import ChainMap, Counter, OrderedDict, defaultdict, deque
from pathlib import Path
from types import SimpleNamespace

from musik.state import definitions
from musik.state.variables import Absent, Address

_MAKERS = (
    dict,
    list,
    tuple,
    set,
    frozenset,
    int,
    float,
    range,
    deque,
    defaultdict,
    OrderedDict,
    Counter,
    SimpleNamespace,
)
_BUILT_IN = {kind.__name__: kind for kind in _MAKERS if kind.__module__ == "builtins"}
_PLAIN = (ast.Constant, ast.Tuple, ast.List, ast.Set, ast.Dict, ast.BinOp, ast.UnaryOp, ast.Name, ast.Attribute)
_PLAIN += (ast.Call, ast.keyword, ast.Subscript, ast.operator, ast.unaryop, ast.Load)  # type: ignore[assignment]
_parse = functools.lru_cache(maxsize=16)(ast.parse)


class Unknown(enum.Enum):
    COMPUTED = "by code that may do anything"
    DEFINED = "by a plain `def`"
    LOCATED = "from where the file lies"


class Sources:
    """`script` is the file of `__main__`."""

    def __init__(self, script: str | None) -> None:
        self.script = script
        self.values: dict[str, dict[tuple[str, str], object]] = {}  # by module, and then by owner and name

    def text(self, module: str) -> bytes:
        file = self.script if module == "__main__" else getattr(sys.modules.get(module), "__file__", None)
        try:
            return Path(file).with_name(Path(file).name.partition(".")[0] + ".py").read_bytes() if file else b""
        except OSError:
            return b""

    def checksum(self, module: str) -> str:
        return hashlib.sha256(self.text(module)).hexdigest()

    def value(self, address: Address) -> object:
        """`Absent` if the source gives none, and an `Unknown` if it is no plain value."""
        if address.module not in self.values:
            self.values[address.module] = {}
            try:
                self.read(_parse(self.text(address.module)).body, address.module, "", ChainMap())
            except (SyntaxError, ValueError, RecursionError):
                self.values[address.module] = {}
        values = self.values[address.module]
        whole = (address.owner, "") in values and (address.owner, "*") not in values
        return values.get((address.owner, address.name), Absent if whole else Unknown.COMPUTED)

    def read(self, body: list[ast.stmt], module: str, owner: str, outer: ChainMap[str, object]) -> None:
        names = outer.new_child({"": None} if body else {})
        for statement in body:
            match statement:
                case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                    names[name] = _evaluate(value, names, vars(sys.modules[module]))
                case ast.ClassDef(name):
                    self.read(statement.body, module, f"{owner}.{name}".lstrip("."), outer if owner else names)
                case ast.ImportFrom(source, aliases, level):
                    package = getattr(sys.modules[module], "__package__", None)
                    whole = importlib.util.resolve_name("." * level + (source or ""), package) if package else source
                    own = whole in sys.modules and not definitions.is_installed(whole)
                    for alias in aliases:
                        found = self.value(Address(str(whole), "", alias.name)) if own else Absent
                        names[alias.asname or alias.name] = (
                            Unknown.COMPUTED if found is Absent or found is Unknown.DEFINED else found
                        )
                case ast.FunctionDef(name, decorator_list=[]):
                    names[name] = Unknown.DEFINED
                case ast.FunctionDef(name):
                    names[name] = Unknown.COMPUTED
                case ast.If(ast.Compare(ast.Name("__name__"))) | ast.AnnAssign(value=None):
                    pass
                case _:
                    names.update(dict.fromkeys(_touched(statement, names), Unknown.COMPUTED))
        self.values[module].update({(owner, name): value for name, value in names.maps[0].items()})


def _touched(statement: ast.stmt, names: ChainMap[str, object]) -> list[str]:
    """The variables that a statement may assign to or change."""
    found = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
    mutable = (dict, list, set, deque, SimpleNamespace)
    return [
        node.id
        for node in found
        if not isinstance(node.ctx, ast.Load)
        or isinstance(names.get(node.id), mutable)
        or dataclasses.is_dataclass(names.get(node.id))
    ]


def _evaluate(expression: ast.expr, names: ChainMap[str, object], present: dict[str, object]) -> object:
    nodes = list(ast.walk(expression))
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    if "__file__" in used or any(names.get(name) is Unknown.LOCATED for name in used):
        return Unknown.LOCATED
    known = {name: thing for name in used if _is_inert(thing := present.get(name, _BUILT_IN.get(name)))}
    known |= {name: names[name] for name in used & names.keys() if not isinstance(names[name], Unknown)}

    def run(node: ast.expr) -> object:
        return eval(compile(ast.Expression(node), "<setting>", "eval"), {"__builtins__": {}}, known)

    try:
        if all(isinstance(node, _PLAIN) for node in nodes):
            called = [node.func for node in reversed(nodes) if isinstance(node, ast.Call)]  # the innermost first
            if all(_is_inert(maker := run(node)) or getattr(maker, "__self__", None) is math for node in called):
                return run(expression)
    except Exception:
        pass
    return Unknown.COMPUTED


def _is_inert(thing: object) -> bool:
    """Whether it is `math`, or a class that makes its objects with no code of the model's."""
    if not isinstance(thing, type):
        return thing is math
    record = dataclasses.is_dataclass(thing) and not hasattr(thing, "__post_init__")
    return thing in _MAKERS or record or issubclass(thing, enum.Enum) or hasattr(thing, "_fields")
