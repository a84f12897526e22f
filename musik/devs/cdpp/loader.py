"""Make a DEVS model from a .ma file."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from musik.devs.atomic import Atomic
from musik.devs.cdpp import literals
from musik.devs.cdpp.atomics import BUNDLED, read_as_cdpp
from musik.devs.cdpp.files import find_file
from musik.devs.cdpp.links import connect_links, port_list
from musik.devs.cdpp.sections import Section, Sections
from musik.devs.cdpp.source import FilePath, Word, quoted
from musik.devs.cdpp.spaces import KEYS, SpaceReader
from musik.devs.coupled import Coupled, listing
from musik.devs.space import MAX_CELLS, CellSpace

MAX_DEPTH = 200
MAX_COMPONENTS = 1_000_000

Maker = Callable[..., Atomic]


def load(
    path: FilePath, *, atomics: Iterable[type[Atomic]] | Mapping[str, Maker] = (), quantum: float = 0.0
) -> Coupled | CellSpace:
    """Read a .ma file into a model for `musik.devs.build`. Every name in it comes out in lower case.

    atomics: the classes that `name@Class` can name, besides the bundled ones; or a dict from names to them. The keys
    of the section `[name]` become keyword arguments. quantum: that of every cell space.
    """
    makers = atomics if isinstance(atomics, Mapping) else {maker.__name__: maker for maker in atomics}
    sections = Sections(find_file(str(path), [Path()]) or Path(path))
    loader = _Loader(sections, {**BUNDLED, **{name.lower(): maker for name, maker in makers.items()}}, quantum)
    return loader.network(sections["top"].name, ()).model


class _Loaded(NamedTuple):
    model: Coupled | CellSpace
    components: int
    cells: int


class _Loader:
    def __init__(self, sections: Sections, makers: Mapping[str, Maker], quantum: float) -> None:
        self.sections, self.makers, self.quantum = sections, makers, quantum
        self.loaded: dict[str, _Loaded] = {}

    def network(self, name: Word, within: tuple[str, ...]) -> _Loaded:
        """The coupled model or cell space of a section, which is read once however often it is used."""
        if name.text in within:
            raise name.error(f"the model contains itself: {' -> '.join([*within, name.text])}")
        if len(within) >= MAX_DEPTH:
            raise name.error(f"coupled models are nested beyond the limit of {MAX_DEPTH}")
        if name.text not in self.loaded:
            section = self.sections.named(name)
            section.warn_of_unknown_keys(KEYS)
            if order := section.first("select"):
                order.line.warn(
                    "`select` is ignored: as in parallel CD++, all that is due at one time happens together, so there "
                    "is no tie to break; delete it, and use unequal delays where the order matters"
                )
            kind = section.first("type")
            if kind is not None and kind.text in ("cell", "flat"):
                space = SpaceReader(section, self.sections).read(self.quantum)
                self.loaded[name.text] = _Loaded(space, 1, math.prod(space.shape))
            elif section.first("components"):
                self.loaded[name.text] = self._coupled(section, (*within, name.text))
            elif kind is not None:
                raise kind.expected("the type `cell`")
            else:
                raise section.name.error(f"expected `components : ...` or `type : cell` in [{name.text}]")
        return self.loaded[name.text]

    def _coupled(self, section: Section, within: tuple[str, ...]) -> _Loaded:
        model = Coupled(inputs=port_list(section, "in"), outputs=port_list(section, "out"))
        components, cells = 1, 0
        for match, word in section.phrase("components").items("([^ @,]+)(?: ?@ ?([^ @,]+))?", "name or name@Class"):
            name = Word.of(match[1], word.line)
            if name.text in model.components:
                raise word.error(f"the component {quoted(name.text)} is listed twice")
            if match[2]:
                model.add(name.text, self._atomic(name, match[2]))
                components += 1
            else:
                inner = self.network(name, within)
                model.add(name.text, inner.model)
                components, cells = components + inner.components, cells + inner.cells
            if components > MAX_COMPONENTS or cells > MAX_CELLS:
                raise word.error(f"the model is over the limit of {MAX_COMPONENTS:,} components or {MAX_CELLS:,} cells")
        connect_links(section, model)
        return _Loaded(model, components, cells)

    def _atomic(self, name: Word, kind: str) -> Atomic:
        if kind not in self.makers:
            raise name.error(
                f"expected a known atomic class ({listing(sorted(self.makers))}), but found {quoted(kind)}; "
                "write it as a musik.devs.Atomic, and give its file with --atomics"
            )
        section = self.sections.get(name.text) or Section(name)
        arguments = _arguments(section, inspect.signature(self.makers[kind]), kind)
        read_as_cdpp(self.makers[kind], section, arguments)
        try:
            return self.makers[kind](**arguments)
        except (TypeError, ValueError) as error:
            raise section.name.error(f"cannot make {name.text}@{kind}: {error}") from error


def _arguments(section: Section, signature: inspect.Signature, kind: str) -> dict[str, float | str]:
    """A section's keys as keyword arguments. Letter case and underscores do not count in matching them."""
    parameters = {name.lower().replace("_", ""): parameter for name, parameter in signature.parameters.items()}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {}
    for key, word in section.keys.items():
        parameter = parameters.get(key.replace("_", ""))
        if parameter is not None:
            arguments[parameter.name] = _argument(section.required(key, "1"), parameter.annotation)
        elif takes_any:
            arguments[key] = _argument(section.required(key, "1"), None)
        else:
            word.line.warn(f"the key {quoted(word.written)} is ignored; {kind} takes {listing(list(parameters))}")
    for parameter in parameters.values():
        named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if named and parameter.default is parameter.empty and parameter.name not in arguments:
            raise section.name.error(
                f"expected a value for `{parameter.name}` in [{section.name.text}]; a {kind} needs it"
            )
    return arguments


def _argument(word: Word, annotation: object) -> float | str:
    """A number, a time in milliseconds, or else text; or just what an annotation of int, float or str asks for."""
    wanted = getattr(annotation, "__name__", str(annotation)).removesuffix(" | None")
    if wanted == "str":
        return word.written
    if wanted == "int" or (wanted != "float" and re.fullmatch(literals.INTEGER, word.text)):
        return literals.integer(word, "a parameter", -(10**18))
    number = float(word.text) if literals.is_number(word.text) else literals.milliseconds(word.text)
    if number is None and wanted == "float":
        raise word.expected("a number, or a time such as 00:00:05:000")
    return word.written if number is None else number
