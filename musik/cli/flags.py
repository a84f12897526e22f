"""A flag for each option of a run, made from the fields of `Options`."""

import argparse
import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

from musik.options import Options

_FIELDS = [field for field in dataclasses.fields(Options) if "help" in field.metadata]
# About what one run leaves behind, so of no use to a command that makes many.
FILE_OPTIONS = ("out", "overwrite", "trace", "checkpoint", "checkpoint_every", "wall_limit", "gather")
_METAVARS = {int: "N", float: "X"}
_EXPECTED = {int: "a whole number", float: "a number", bool: "true or false"}
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def add_options(parser: argparse.ArgumentParser, *, lists: bool = False, omit: Collection[str] = ()) -> None:
    """Add the flags. With `lists`, each takes values separated by commas."""
    group = parser.add_argument_group("options of the run" + (" (each takes a list: A,B,...)" if lists else ""))
    for field in _FIELDS:
        if field.name in omit:
            continue
        kind, choices = field.metadata.get("type", str), field.metadata.get("choices")
        settings: dict[str, Any] = {"default": argparse.SUPPRESS, "help": field.metadata["help"].replace("%", "%%")}
        if kind is bool and not lists:
            settings["action"] = argparse.BooleanOptionalAction
        else:
            settings["type"] = _reader(kind, choices, lists)
            settings["metavar"] = "{" + ",".join(choices) + "}" if choices else _METAVARS.get(kind)
        group.add_argument(flag_for(field.name), **settings)


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that the user gave, so that the rest keep their defaults."""
    return {field.name: getattr(args, field.name) for field in _FIELDS if hasattr(args, field.name)}


def spell(options: Mapping[str, Any]) -> str:
    """The flags that ask for these options."""
    return " ".join(
        flag_for(name if value else f"no_{name}") if isinstance(value, bool) else f"{flag_for(name)} {value}"
        for name, value in options.items()
        if value is not None
    )


def scalar(kind: type, text: str) -> Any:
    """Read an int (also as 1e6 or 1_000), a float, a bool or a str."""
    try:
        if kind is bool:
            return _TRUTHS[text.strip().lower()]
        if kind is int and "e" in text.lower() and float(text).is_integer():
            return int(float(text))
        return kind(text)
    except (KeyError, ValueError):
        raise ValueError(f"{text!r} is not {_EXPECTED[kind]}") from None


def positive(text: str) -> int:
    """The argparse type of a count."""
    count: int = _reader(int, None, lists=False)(text)
    if count < 1:
        raise argparse.ArgumentTypeError(f"{text} is below 1")
    return count


def flag_for(name: str) -> str:
    return "--" + name.replace("_", "-")


def _reader(kind: type, choices: Collection[str] | None, lists: bool) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if choices:
            choice = text.strip().lower().replace("-", "_")
            if choice not in choices:
                raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
            return choice
        try:
            return scalar(kind, text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return (lambda text: [read(part) for part in text.split(",")]) if lists else read
