"""Keeps the variables of modules and classes, on ranks that musik started, as they are in the script that did.

A rank imports the model's modules afresh, so it lacks what the script has set in them. The two sides compare digests,
and only the values that differ travel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib.machinery import ExtensionFileLoader, SourceFileLoader
from typing import Any

from musik.services.errors import warn
from musik.state import caches, definitions, pickling, variables
from musik.state.constants import Constants
from musik.state.digest import digest, small_digest
from musik.state.reach import Reach
from musik.state.variables import Absent, Address, Variable


class Settings:
    """The script's side. `call` has every rank call the function of that name below, and gives what they returned."""

    def __init__(self, call: Callable[..., Any], constants: Constants, code: Iterable[object]) -> None:
        self.call, self.constants = call, constants
        self.reach = Reach(constants.survey.is_own, code)
        self.known: set[definitions.Definition] = set()  # to the ranks, by their tokens
        self.sent: dict[Variable, tuple[object, bytes | None]] = {}

    def include(self, addresses: Iterable[Address]) -> None:
        for variable in filter(None, map(variables.find, addresses)):
            self.reach.note(variable.holder, variable.name, "")
        self.reach.add(())

    def send_imported(self) -> None:
        """Before the model, whose constants are then found as they are here."""
        own = {each: digest(each.read()) for each in self.reach.variables if each.imported and _is_comparable(each)}
        theirs = self.call("digests", [variable.address for variable in own])
        effects, differing = self.reach.effects(), []
        for (variable, here), *there in zip(own.items(), *theirs, strict=True):
            per_rank = variable.name in effects and len(set(there)) > 1  # such as the name of a rank's own file
            if set(there) != {here} and not per_rank:
                differing.append(variable)
        self.send(differing, set())

    def send_script(self, known: set[definitions.Definition]) -> None:
        """After the model, whose pickle has brought those variables that its functions name as plain globals."""
        self.known = known
        own = [each for each in self.reach.variables if each.address[:2] == ("__main__", "")]
        missing = self.call("missing", [variable.address for variable in own])[0] if own else []
        unsent = [variable for variable in own if variable.address in missing]
        unsent += [each for each in self.reach.variables if each.name == variables.SUBCLASSES and not each.imported]
        self.send(unsent, known, quietly=True)
        self.changed()

    def send_changes(self) -> None:
        """Those since the last call. A value that is not small counts by its identity."""
        self.reach.look_again()
        before, changed = dict(self.sent), self.changed()
        for variable in changed:
            if not variable.addressable:
                _object_to(variable, "it belongs to a function")
        changed = [variable for variable in changed if variable.addressable]
        same = [each.address for each in changed if each in before and before[each][0] is each.read()]
        self.send(changed, self.known, in_place=same)

    def changed(self) -> list[Variable]:
        found: list[Variable] = []
        before, looked = set(self.sent), set[Variable]()
        while fresh := [variable for variable in self.reach.variables if variable not in looked]:
            looked.update(fresh)
            for variable in fresh:
                value, (old, old_digest) = variable.read(), self.sent.get(variable, (Absent, b""))
                self.sent[variable] = value, (new_digest := small_digest(value))
                if new_digest != old_digest or (new_digest is None and value is not old):
                    found += [variable] if variable in before or variable.addressable else []
                    self.reach.add([value])
        return found

    def send(
        self,
        chosen: list[Variable],
        known: set[definitions.Definition],
        in_place: Iterable[Address] = (),
        quietly: bool = False,
    ) -> None:
        values = {}
        for variable in chosen:
            try:
                pickling.ship(variable.read(), self.constants, known=set(known))
                values[variable.address] = variable.read()
            except Exception as error:
                if not quietly:
                    _object_to(variable, str(error))
        if values:
            refused = self.call("assign", pickling.ship(values, self.constants, known=known), list(in_place))[0]
            for variable in chosen:
                if variable.address in refused:
                    _object_to(variable, refused[variable.address])
            self.check_code([each for each in chosen if definitions.function_in(values.get(each.address))])

    def check_code(self, chosen: list[Variable]) -> None:
        """A function travels by its name, under which the ranks may have found other code."""
        theirs = self.call("digests", [variable.address for variable in chosen])[0] if chosen else []
        for variable, there in zip(chosen, theirs, strict=True):
            if there != digest(variable.read()):
                warn(
                    f"the code of {variable.address} on the ranks is not that of this program, as when its file has "
                    "changed since it was imported; start the program or the notebook's kernel again"
                )
                return


def _is_comparable(variable: Variable) -> bool:
    """A function is not if a loader has rewritten it, as pytest's does."""
    function = definitions.function_in(variable.read())
    loader = None if function is None else function.__globals__.get("__loader__")
    by_name = function is not None and definitions.importable(function)
    return not by_name or isinstance(loader, SourceFileLoader | ExtensionFileLoader | None)


def _object_to(variable: Variable, cause: str) -> None:
    warn(
        f"{variable.address} cannot be given its present value on the ranks ({cause}), so they have another; "
        "pass it to the processes, or set it in its own module"
    )


# The ranks' side


def digests(addresses: list[Address]) -> list[bytes | None]:
    return [None if variable is None else digest(variable.read()) for variable in map(variables.find, addresses)]


def missing(addresses: list[Address]) -> list[Address]:
    return [address for address in addresses if (found := variables.find(address)) and found.read() is Absent]


def assign(shipped: bytes, in_place: list[Address]) -> dict[Address, str]:
    """Return the causes of any failures. What the script changed `in_place` may be held by processes too."""
    refused, values = {}, pickling.unship(shipped)
    caches.clear_those_that_read(values)
    for address, value in values.items():
        try:
            if (variable := variables.find(address)) is None:
                raise LookupError("it is not there")
            if not (address in in_place and variables.refill(variable.read(), value)):
                variable.write(value)
        except Exception as error:
            refused[address] = str(error)
    return refused
