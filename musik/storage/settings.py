"""The variables of modules and classes that a model's code mentions, in a checkpoint.

A resume gives a variable the value that it had, unless the user has since given it another, in the source or in the
program. The entry's keys are part of the format: docs/checkpoints.md lists them.
"""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Literal, TypedDict

from musik.services.errors import warn
from musik.state import arithmetic, definitions, forms, plans, variables
from musik.state.constants import Constants
from musik.state.digest import digest
from musik.state.reach import Reach
from musik.state.variables import Address, Variable
from musik.state.written import Sources, Unknown
from musik.storage import archive
from musik.transport.environment import this_script

_MOST_PARTS = 200_000  # of a value that is stored though it may be just as its module made it
Origin = Literal["written", "set", "computed", "located"]


class Saved(TypedDict):
    interpreter: str
    script: str | None
    arithmetic: dict[str, str]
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
        if named and not _is_defined_at(address, value):
            written, own = sources.value(address), digest(value)
            unknown = {Unknown.COMPUTED: "computed", Unknown.LOCATED: "located"}
            origin = (
                unknown[written] if isinstance(written, Unknown) else "written" if digest(written) == own else "set"
            )
            listed.append((tuple(address), own, origin))
            if origin == "set" or digest(value, _MOST_PARTS):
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
        "sources": {module: sources.checksum(module) for module in {address[0] for address, _, _ in listed}},
        "variables": listed,  # type: ignore[typeddict-item]
        "words": sorted(reach.words),
        "effects": sorted(reach.words_from("commit") & names),
        "values": stored[0] if stored else b"",
        "glossary": stored[1] if stored else b"",
    }


def _is_defined_at(address: Address, value: object) -> bool:
    """Whether it is code, under the name that a `def`, a `class` or an `import` gave it, or a part of code."""
    code = definitions.function_in(value) or value
    if address.name.startswith("__") or issubclass(type(code), type(sys)) or hasattr(type(code), "__set__"):
        return True
    is_code = callable(code) and isinstance(getattr(code, "__qualname__", None), str)
    return is_code and code.__qualname__.rpartition(".")[2] == address.name  # type: ignore[attr-defined]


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
    listed = [entry for entry in saved["variables"] if entry[0][0] != "__main__" or same_script]
    values: dict[tuple[str, ...], object] | None = None
    for key, before, origin in listed:
        address = Address(*key)
        variable = variables.find(address)
        if variable is None or origin == "located" or (now := digest(variable.read())) == before:
            continue
        as_written = digest(sources.value(address)) == now
        untouched = not here and (insist or as_written or address.module not in imported)
        edited = sources.checksum(address.module) != saved["sources"][address.module]
        if origin == "written" and not here and (as_written or (untouched and edited)):
            continue
        values = _values(saved, place) if values is None else values
        restores = untouched and (origin == "set" or not edited) and address in values
        if restores:
            variable.write(values[address])
        elif address.name not in saved["effects"] and _matters(variable, values, saved["words"]):
            warn(
                f"{address} is not as it was when {os.path.basename(place)} was saved, and the run goes on with its "
                "present value; set it as it was before `load`, and change it after `load` if that is meant"
            )
    for name, own in arithmetic.fingerprints().items():
        if saved["arithmetic"].get(name, own) != own:
            warn(arithmetic.objection(name, f"here and where {os.path.basename(place)} was saved"))
    return [Address(*key) for key, _, _ in listed]


def _values(saved: Saved, place: Path) -> dict[tuple[str, ...], object]:
    try:
        return dict(archive.loads(saved["values"], archive.read_glossary(saved["glossary"], place), Constants()))
    except (ValueError, EOFError):
        return {}


def _matters(variable: Variable, values: dict[tuple[str, ...], object], words: Iterable[str]) -> bool:
    """It does not if a dict has only gained keys, as a cache does, or an object differs where the model never looks."""
    before, now = values.get(variable.address), variable.read()
    if type(before) is dict and type(now) is dict:
        return digest(before) != digest({key: now[key] for key in before if key in now})
    if type(before) is type(now) and type(plans.plan_for(now)) is forms.Instance and hasattr(now, "__dict__"):
        return any(digest(vars(before).get(word)) != digest(vars(now).get(word)) for word in vars(now).keys() & words)
    return True
