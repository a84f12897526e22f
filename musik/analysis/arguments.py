"""The parameters of a model's `build`, and text as values of the types that they declare."""

import ast
import enum
import inspect
import types
import typing
from collections.abc import Callable, Collection
from pathlib import Path

Scalar = typing.TypeVar("Scalar", bound=int | float | str)

_EXPECTED = {int: "a whole number", float: "a number", bool: "true or false"}
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class Signature:
    """
    Attributes:
        named: The parameters that can be given by name.
    """

    def __init__(self, build: Callable[..., object]) -> None:
        declared = inspect.signature(build).parameters.values()
        self.build = build
        self.named = {p.name: p for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        self.takes_any = any(p.kind is p.VAR_KEYWORD for p in declared)

    def check(self, name: str) -> None:
        if name not in self.named and not self.takes_any:
            each = (p.name if p.default is p.empty else f"{p.name}={p.default!r}" for p in self.named.values())
            raise ValueError(f"the model has no parameter {name!r}; it takes {', '.join(each) or 'none'}")

    def missing(self, given: Collection[str]) -> list[str]:
        """Those that have no default, and are not among these."""
        return [name for name, p in self.named.items() if p.default is p.empty and name not in given]

    def type_of(self, name: str) -> object:
        return _type_of(self.named[name], self.build) if name in self.named else object

    def read(self, name: str, text: str) -> object:
        """A value for a parameter. A name that `build` lacks, or a bad value, is a ValueError."""
        self.check(name)
        try:
            return _convert(self.type_of(name), text)
        except ValueError as error:
            raise ValueError(f"parameter {name}: {error}") from None


def scalar(kind: type[Scalar], text: str) -> Scalar:
    """Read an int (also as 1e6 or 1_000), a float, a bool or a str."""
    try:
        if kind is bool:
            return kind(_TRUTHS[text.strip().lower()])
        return kind(float(text) if kind is int and "e" in text.lower() and float(text).is_integer() else text)
    except (KeyError, ValueError):
        raise ValueError(f"{text!r} is not {_EXPECTED[kind]}") from None


def _type_of(parameter: inspect.Parameter, build: Callable[..., object]) -> object:
    """The parameter's annotation or, failing that, what its default suggests."""
    if parameter.annotation is not parameter.empty:
        # One at a time: another annotation may name something that is imported only for type checkers.
        alone = types.SimpleNamespace(__annotations__={"it": parameter.annotation})
        try:
            return typing.get_type_hints(alone, getattr(inspect.unwrap(build), "__globals__", {}))["it"]
        except (NameError, AttributeError, SyntaxError, TypeError):
            pass
    if type(parameter.default) is int:
        return int | float  # `rate=1` seldom means that 0.5 is forbidden
    return object if parameter.default in (None, parameter.empty) else type(parameter.default)


def _convert(kind: object, text: str) -> object:
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _first_fit(arguments, text)
    if origin is typing.Literal:
        return _choose({str(choice): choice for choice in arguments}, text)
    if origin in (bool, int, float, str):
        return scalar(origin, text)
    if origin in (list, tuple):
        return origin(_items(origin, arguments, text))
    if isinstance(origin, type) and issubclass(origin, enum.Enum):
        return _choose(dict(origin.__members__), text)
    if isinstance(origin, type) and issubclass(origin, Path):
        return Path(text)
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text


def _first_fit(kinds: tuple[object, ...], text: str) -> object:
    if type(None) in kinds and text.strip().lower() == "none":
        return None
    # A str or a Path takes any text, so they go last.
    *others, last = sorted((kind for kind in kinds if kind is not type(None)), key=lambda kind: kind in (str, Path))
    for kind in others:
        try:
            return _convert(kind, text)
        except ValueError:
            continue
    return _convert(last, text)


def _choose(choices: dict[str, object], text: str) -> object:
    matches = [text] if text in choices else [name for name in choices if name.lower() == text.strip().lower()]
    if len(matches) != 1:
        raise ValueError(f"{text!r} is not one of {', '.join(choices)}")
    return choices[matches[0]]


def _items(origin: type, arguments: tuple[object, ...], text: str) -> list[object]:
    """The items of `1,2`, `[1, 2]` or `a,b`."""
    literal = _convert(object, text)
    parts = [str(item) for item in literal] if isinstance(literal, list | tuple) else text.split(",")
    fixed = origin is tuple and arguments and Ellipsis not in arguments
    kinds = arguments if fixed else (arguments[:1] or (object,)) * len(parts)
    if len(kinds) != len(parts):
        raise ValueError(f"{text!r} is not {len(kinds)} values separated by commas")
    return [_convert(kind, part.strip()) for kind, part in zip(kinds, parts, strict=True)]
