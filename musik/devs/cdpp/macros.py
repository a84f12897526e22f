"""The preprocessor: comments, #include and #macro."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from musik.devs.cdpp.source import Line, Word, named_file, quoted, read_lines

MAX_MACRO_DEPTH = 32
MAX_MODEL_LENGTH = 8_000_000  # characters, with the macros expanded

_INCLUDE = re.compile(r"#\s*include\b\s*(?:\((.*)\))?", re.IGNORECASE)
_MACRO = re.compile(r"#macro\b\s*(?:\(([^()]*)\))?", re.IGNORECASE)
_BOUNDARY = re.compile(r"#beginmacro\s*\(([^()]*)\)|#endmacro", re.IGNORECASE)


class Fragment(NamedTuple):
    """Part of a line."""

    text: str
    line: Line


class _Expansion(NamedTuple):
    fragments: list[Fragment]
    length: int


def preprocess(path: Path) -> list[Fragment]:
    """A model's text, without comments and directives, and with its macros pasted in."""
    includes, fragments = [], []
    for text, line in _uncommented(path):
        if match := _INCLUDE.match(text.strip()):
            if match[1] is not None:
                includes.append(Word.of(match[1].strip(), line))
                continue
            if not match[0][1].isspace():  # "# include ..." is prose
                raise line.error("expected #include(FILE)")
        fragments.append(Fragment(text, line))
    return _Macros(includes, path.parent).expand(fragments, ()).fragments


def _uncommented(path: Path) -> Iterator[Fragment]:
    for line in read_lines(path):
        text = line.text.partition("%")[0]
        if text.strip():
            yield Fragment(text, line)


class _Macros:
    """The macros of the included files. A file is read only when the search for a macro reaches it."""

    def __init__(self, includes: list[Word], folder: Path) -> None:
        self.includes, self.unread, self.folder = includes, iter(includes), folder
        self.bodies: dict[str, list[Fragment]] = {}
        self.unfinished: dict[str, Line] = {}
        self.expanded: dict[str, _Expansion] = {}

    def expand(self, fragments: list[Fragment], within: tuple[str, ...]) -> _Expansion:
        pasted: list[Fragment] = []
        length = 0
        for text, line in fragments:
            for place, piece in enumerate(_MACRO.split(text)):
                if place % 2 == 0:
                    more = _Expansion([Fragment(piece, line)], len(piece) + 1)
                elif piece is None:
                    raise line.error("expected #macro(NAME)", "#macro")
                else:
                    more = self._macro(_name(piece), line, within)
                length += more.length
                if length > MAX_MODEL_LENGTH:
                    raise line.error(f"with its macros, the model is over the limit of {MAX_MODEL_LENGTH:,} characters")
                pasted += more.fragments
        return _Expansion(pasted, length)

    def _macro(self, name: str, line: Line, within: tuple[str, ...]) -> _Expansion:
        if name in within:
            circle = " -> ".join([*within[within.index(name) :], name])
            raise line.error(f"the macro {quoted(name)} refers to itself: {circle}", name)
        if len(within) >= MAX_MACRO_DEPTH:
            raise line.error(f"macros are nested beyond the limit of {MAX_MACRO_DEPTH}", name)
        if name not in self.expanded:
            while name not in self.bodies:
                include = next(self.unread, None)
                if include is None:
                    files = ", ".join(word.written for word in self.includes) or "any file, as there is no #include"
                    raise line.error(f"expected #BeginMacro({name}) in {files}", name)
                self._read(named_file(include, self.folder))
            if name in self.unfinished:
                raise self.unfinished[name].error(f"expected #EndMacro after the body of {quoted(name)}")
            self.expanded[name] = self.expand(self.bodies[name], (*within, name))
        return self.expanded[name]

    def _read(self, path: Path) -> None:
        body: list[Fragment] = []  # until a definition starts, what goes here is thrown away
        current = None
        for text, line in _uncommented(path):
            for place, piece in enumerate(_BOUNDARY.split(text)):
                if place % 2 == 0:
                    body.append(Fragment(piece, line))
                    continue
                if piece is None and current is not None:
                    del self.unfinished[current]
                body, current = [], None
                if piece is not None and _name(piece) not in self.bodies:
                    current = _name(piece)
                    self.bodies[current], self.unfinished[current] = body, line


def _name(written: str) -> str:
    return " ".join(written.lower().split())
