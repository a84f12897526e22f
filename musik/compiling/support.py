"""What a compiled model calls as it runs."""

from __future__ import annotations
import __future__

import ast
import contextlib
import dataclasses
import inspect
from pathlib import Path
from types import FunctionType, GetSetDescriptorType
from typing import Any, cast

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


def recipe(kind: Any, count: int, keywords: tuple[str, ...]) -> tuple[Any, Any, Any, bool]:
    """How to do what calling a class does, if that only fills its fields from the arguments and the defaults.

    It gives, for each field, the place of its argument or else -1; the defaults; the names, or None for a tuple; and
    whether the class is frozen. The first is None if the class has to be called.
    """
    maker, names, frozen = _generated_maker(kind)
    if maker is not None:
        signature = inspect.signature(maker)
        parameters = list(signature.parameters.values())[1:]
        with contextlib.suppress(TypeError):
            given = signature.bind(None, *range(count), **{name: count + at for at, name in enumerate(keywords)})
            if sorted(parameter.name for parameter in parameters) == sorted(names):
                sources = tuple(given.arguments.get(name, -1) for name in names)
                defaults = tuple(signature.parameters[name].default for name in names)
                if not any(at < 0 and _has_factory(kind, name) for at, name in zip(sources, names, strict=True)):
                    return sources, defaults, None if issubclass(kind, tuple) else names, frozen
    return None, None, None, False


def _generated_maker(kind: Any) -> tuple[Any, tuple[str, ...], bool]:
    """The function that `namedtuple` or `dataclass` wrote, if nothing else runs; the fields; whether it is frozen."""
    if isinstance(kind, type) and type(kind).__call__ is type.__call__:
        kind, own = cast(Any, kind), vars(kind)
        if "_fields" in own and kind.__base__ is tuple and kind.__init__ is object.__init__:
            return (kind.__new__ if _is_generated(kind.__new__) else None), own["_fields"], False
        if "__dataclass_params__" in own and kind.__new__ is object.__new__ and _is_generated(own.get("__init__")):
            fields, options = dataclasses.fields(kind), own["__dataclass_params__"]
            if options.init and not hasattr(kind, "__post_init__") and not inspect.isabstract(kind):
                return kind.__init__, tuple(field.name for field in fields), options.frozen
    return None, (), False


def _is_generated(function: Any) -> bool:
    return type(function) is FunctionType and function.__code__.co_filename == "<string>"


def _has_factory(kind: Any, name: str) -> bool:
    return not issubclass(kind, tuple) and kind.__dataclass_fields__[name].default_factory is not dataclasses.MISSING
