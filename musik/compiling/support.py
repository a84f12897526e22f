"""What a compiled model calls as it runs."""

from __future__ import annotations
import __future__

import ast
from pathlib import Path
from types import GetSetDescriptorType
from typing import Any

from .survey import Function, parameters

DEFAULT = "kernel_default_"  # before its name, a class keeps the first value of a field


def source_of(extension: str) -> Path:
    path = Path(extension)
    return path.with_name(path.name.partition(".")[0] + ".py")


class Interpreter:
    """Runs the parts of a model's source that were not compiled, in the compiled module's namespace."""

    def __init__(self, source: bytes, namespace: dict[str, Any]) -> None:
        self.namespace, self.filename = namespace, str(source_of(namespace["__file__"]))
        self.statements = ast.parse(source).body
        futures = [s for s in self.statements if isinstance(s, ast.ImportFrom) and s.module == "__future__"]
        self.flags = sum({getattr(__future__, alias.name).compiler_flag for s in futures for alias in s.names})

    def run(self, place: int) -> None:
        """Run a top-level statement."""
        self.execute(self.statements[place], self.namespace)

    def method(self, place: int, place_in_class: int, owner: type) -> Any:
        """The body of a native class's method, as a function that takes each of its parameters by position."""
        statement = self.statements[place]
        assert isinstance(statement, ast.ClassDef)
        method = statement.body[place_in_class]
        assert isinstance(method, Function)
        outline: Any = ast.parse(f"class {statement.name}:\n def {method.name}({', '.join(parameters(method))}): ...")
        ast.increment_lineno(outline, method.lineno - 2)
        outline.body[0].body[0].body = method.body
        scope: dict[str, Any] = {}
        self.execute(outline.body[0], scope)
        (function,) = [member for member in vars(scope[statement.name]).values() if hasattr(member, "__code__")]
        for cell in function.__closure__ or ():  # `__class__`, for super()
            cell.cell_contents = owner
        return function

    def execute(self, statement: ast.stmt, scope: dict[str, Any]) -> None:
        code = compile(ast.Module([statement], []), self.filename, "exec", self.flags, dont_inherit=True)
        exec(code, self.namespace, scope)


def default_of(kind: type, name: str, owner: type) -> Any:
    """The first value of one of `owner`'s fields in a subclass. A value that would hide the field is moved aside."""
    given = next(vars(base) for base in kind.__mro__ if name in vars(base) or DEFAULT + name in vars(base))
    if name not in given or isinstance(given[name], GetSetDescriptorType):
        return given[DEFAULT + name]
    value = given[name]
    if hasattr(value, "__get__"):
        raise TypeError(
            f"{kind.__name__} defines {name}, which is a field of the compiled class {owner.__name__}; "
            f"define {kind.__name__} in the same file, and compile that again"
        )
    setattr(kind, DEFAULT + name, value)
    setattr(kind, name, vars(owner)[name])
    return value
