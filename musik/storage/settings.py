"""The variables of modules and classes that a model's code mentions, in a checkpoint.

A resume gives a variable the value that it had, unless the user has since given it another, in the source or in the
program. The entry's keys are part of the format: docs/checkpoints.md lists them.
"""

from __future__ import annotations

import dataclasses
import io
import os
import sys
import traceback
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Literal, TypedDict

from musik.services.errors import warn
from musik.state import arithmetic, caches, definitions, survey, variables
from musik.state.constants import Constants
from musik.state.digest import digest, is_mock, small_digest
from musik.state.reach import Reach
from musik.state.variables import Address, Variable
from musik.state.written import Sources, Unknown
from musik.storage import archive
from musik.transport.environment import this_script

Origin = Literal["written", "set", "computed", "located"]
_ORIGINS: dict[Unknown, Origin] = {Unknown.COMPUTED: "computed", Unknown.DEFINED: "set", Unknown.LOCATED: "located"}


class Saved(TypedDict):
    interpreter: str
    script: str | None
    arithmetic: dict[str, str]
    environment: dict[str, bytes]
    sources: dict[str, str]
    variables: list[tuple[tuple[str, str, str], bytes | None, Origin]]
    words: list[str]
    effects: list[str]
    values: bytes
    glossary: bytes


def take(needs: archive.Needs, constants: Constants, script: str | None, interpreter: str, place: Path) -> Saved:
    """Those of the code that the parts need."""
    reach, sources = Reach(constants.survey.is_own, sorted(needs.code, key=repr)), Sources(script)
    listed, values = [], {}
    for variable in reach.variables:
        address, value = variable.address, variable.read()
        named = variable.imported or (address.module == "__main__" and "<" not in address.owner)
        if named and not _is_code_as_defined(address, value, written := sources.value(address)):
            small = small_digest(value)
            own = small or digest(value)
            origin = (
                _ORIGINS[written] if isinstance(written, Unknown) else "written" if digest(written) == own else "set"
            )
            listed.append((tuple(address), own, origin))
            inside = [part for part, _ in survey.parts(value, "", survey.MOST_PARTS, lambda _: True)]
            if any(hasattr(type(part), "kernel_fields") for part in inside):
                raise ValueError(
                    f"{address} holds the environment of a SimPyProcess, or something made with it, and a resume could "
                    "not give that back; pass it as an argument, or keep it in an attribute of the process"
                )
            if (origin == "set" or small) and not any(map(is_mock, inside)):
                values[tuple(address)] = value
            needs.modules.add(address.module)
    stored = _pickled(values, constants, script, place) or _pickled(
        {key: value for key, value in values.items() if _pickled(value, constants, script, place)},
        constants,
        script,
        place,
    )
    names = {address[2] for address, _, _ in listed}
    return {
        "interpreter": interpreter,
        "script": script,
        "arithmetic": arithmetic.fingerprints(),
        "environment": {name: digest(os.environ[name]) for name in reach.environment()},
        "sources": {module: sources.checksum(module) for module in {address[0] for address, _, _ in listed}},
        "variables": listed,  # type: ignore[typeddict-item]
        "words": sorted(reach.words),
        "effects": sorted(reach.effects() & names),
        "values": stored[0] if stored else b"",
        "glossary": stored[1] if stored else b"",
    }


def _is_code_as_defined(address: Address, value: object, written: object) -> bool:
    """Whether it is code, under the name that a `def`, a `class` or an `import` gave it."""
    code = definitions.function_in(value) or (value.__func__ if type(value) in (classmethod, staticmethod) else value)  # type: ignore[attr-defined]
    if issubclass(type(code), type(sys)) or hasattr(type(code), "__set__"):
        return True
    name = getattr(code, "__qualname__", None) if callable(code) and not is_mock(code) else None
    if name == address.owner:  # in the closure of its decorator's wrapper
        return True
    unmangled = address.name.removeprefix("_" + address.owner.rpartition(".")[2].lstrip("_")) if address.owner else ""
    if not isinstance(name, str) or name.rpartition(".")[2] not in (address.name, unmangled) or "<" in name:
        return False
    if written is Unknown.DEFINED:
        return code.__module__ == address.module
    return isinstance(getattr(code, "__self__", sys), type(sys) | type)  # and not a method of some object


def _pickled(value: object, constants: Constants, script: str | None, place: Path) -> tuple[bytes, bytes] | None:
    """With a glossary of its own, so that only a resume which needs a setting needs what that is made of."""
    file, needs = io.BytesIO(), archive.Needs()
    try:
        archive.dump(value, file, needs, constants)
        return file.getvalue(), archive.glossary(needs, script, place)
    except Exception:
        return None


def restore(saved: Saved, place: Path, interpreter: str, imported: Collection[str], insist: bool) -> list[Address]:
    """Give the variables their values, warn of those that keep others, and return the addresses of all.

    The program has set nothing in a module that was not `imported` before. To `insist` is to assume so of all.
    """
    here, sources = saved["interpreter"] == interpreter and not insist, Sources(this_script())
    same_script = here or (saved["script"] is not None and saved["script"] == this_script())
    listed = [entry for entry in saved["variables"] if same_script or not _is_scripts(Address(*entry[0]))]
    doubts: list[tuple[Variable, bool]] = []  # each with whether it may be just as its module made it
    values: dict[tuple[str, ...], object] | None = None
    for key, before, origin in listed:
        address = Address(*key)
        variable = variables.find(address)
        if variable is None or origin == "located" or (now := digest(variable.read())) == before:
            continue
        written = sources.value(address)
        defined = written is Unknown.DEFINED and _is_code_as_defined(address, variable.read(), written)
        as_written = defined or digest(written) == now
        untouched = not here and (insist or as_written or address.module not in imported)
        edited = sources.checksum(address.module) != saved["sources"][address.module]
        if origin == "written" and not here and (as_written or (untouched and edited)):
            continue
        values = _values(saved, place) if values is None else values
        overrides = origin == "set" and (as_written or (insist and written is not variables.Absent))  # even an edit
        if untouched and (overrides or not edited) and _write(variable, values):
            continue
        if address.name not in saved["effects"] and _matters(variable, values, saved["words"]):
            doubts.append((variable, written is Unknown.COMPUTED and not (here or edited) and variable.imported))
    _settle(doubts, values or {}, place.name)
    for name, before in saved["environment"].items():
        if digest(os.environ.get(name)) != before:
            warn(f"the environment variable {name} is not as it was when {place.name} was saved; set it as it was")
    for name, own in arithmetic.fingerprints().items():
        if saved["arithmetic"].get(name, own) != own:
            warn(arithmetic.objection(name, f"here and where {os.path.basename(place)} was saved"))
    return [Address(*key) for key, _, _ in listed]


def _is_scripts(address: Address) -> bool:
    """Whether only the script that saved it has that variable. Its classes come by value, but not their subclasses."""
    return address.module == "__main__" and address.name != variables.SUBCLASSES


def _settle(doubts: list[tuple[Variable, bool]], values: dict[tuple[str, ...], object], saved: str) -> None:
    """Restore those that the program may have set only if it shows no sign of having set any. Warn either way."""
    frames = [(str(frame.f_globals.get("__name__")), frame.f_code) for frame, _ in traceback.walk_stack(None)]
    own = [code for module, code in frames if not (module.startswith("musik.") or definitions.is_installed(module))]
    named = {name for code in own for name in code.co_names}
    innocent = all(computed and variable.name not in named for variable, computed in doubts)
    for variable, _ in doubts:
        start = f"{variable.address} is not as it was when {saved} was saved"
        if innocent and _write(variable, values):
            warn(f"{start}, so it gets the saved value; to change it, do so after `load`")
        else:
            cure = "set it as it was before `load`, and change it after `load` if that is meant"
            warn(f"{start}, and the run goes on with its present value; {cure}")


def _write(variable: Variable, values: dict[tuple[str, ...], object]) -> bool:
    try:
        variable.write(values[variable.address])
    except (KeyError, TypeError, AttributeError):
        return False
    caches.clear_those_that_read([variable.address])
    return True


def _values(saved: Saved, place: Path) -> dict[tuple[str, ...], object]:
    try:
        return dict(archive.loads(saved["values"], archive.read_glossary(saved["glossary"], place), Constants()))
    except (ValueError, EOFError):
        return {}


def _matters(variable: Variable, values: dict[tuple[str, ...], object], words: Iterable[str]) -> bool:
    """It does not if a dict has only gained keys, as a cache does, or a record differs where the model never looks."""
    before, now = values.get(variable.address), variable.read()
    if before is now and callable(now):  # as the other form of a compiled model has it
        return False
    if isinstance(before, dict) and isinstance(now, dict):
        return digest(dict(before)) != digest({key: now[key] for key in before if key in now})
    is_record = dataclasses.is_dataclass(now) or type(now).__name__ in ("Namespace", "SimpleNamespace")
    if type(before) is type(now) and is_record and hasattr(now, "__dict__"):
        used = (vars(before).keys() | vars(now).keys()) & set(words)
        return any(digest(vars(before).get(word)) != digest(vars(now).get(word)) for word in used)
    return True
