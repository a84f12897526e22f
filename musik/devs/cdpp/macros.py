"""The preprocessor: comments, #include and #macro.

As in CD++, #include, #BeginMacro and #EndMacro each start a line, and take all of it. A few looser forms are read too,
but only where CD++ would have found no macro.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from musik.devs.cdpp.files import MODEL, Text, find_file, named_file, read_text
from musik.devs.cdpp.source import Line, Word, quoted

MAX_MACRO_DEPTH = 32
MAX_MODEL_LENGTH = 8_000_000  # characters, with the macros expanded
MAX_MODEL_LINES = 500_000  # likewise, of those that are not blank
MAX_INCLUDES = 1000

_INCLUDE = re.compile(r"\s*#(?:include[^(%]*|(?P<spaced>\s+)include\s*)\((?P<name>[^()]*(?:\([^()]*\)[^()]*)?)\)", re.I)
_BAD_INCLUDE = re.compile(r"\s*#include\b", re.I)
_MACRO = re.compile(r"#macro(?:[^(#]*\(([^)#]*)\)|\b)", re.I)
_BOUNDARY = re.compile(r"^[^\S\n]*#(?:beginmacro[^(%\n]*\((?P<name>[^)\n]*)\)|endmacro)", re.I | re.M)
_LOOSE_END = re.compile(r"^([^%\n]*?)#endmacro", re.I | re.M)


class Fragment(NamedTuple):
    """Part of a line."""

    text: str
    line: Line


class _Expansion(NamedTuple):
    fragments: list[Fragment]
    length: int


class _Definition(NamedTuple):
    """What follows `#BeginMacro(name)`, up to the next line that begins or ends a macro."""

    text: Text
    closed: bool  # whether that line ends one


def preprocess(path: Path) -> list[Fragment]:
    """A model's text, without comments and directives, and with its macros pasted in."""
    text = read_text(path, MODEL)
    lines = (line for line in text.lines() if not _INCLUDE.match(line.text))
    return _Macros(_includes(text), path.parent).expand(lines, ()).fragments


def _includes(text: Text) -> list[Word]:
    """In the order of the search. To CD++ `# include(file)` is no directive, so those come last."""
    found: list[tuple[bool, Word]] = []
    for line in text.lines() if "#" in text.content else ():
        if match := _INCLUDE.match(line.text):
            found.append((bool(match["spaced"]), Word.of(match["name"].strip(), line)))
        elif _BAD_INCLUDE.match(line.text):
            raise line.error("expected #include(FILE), with the name in round brackets")
        if len(found) > MAX_INCLUDES:
            raise line.error(f"the model is over the limit of {MAX_INCLUDES:,} #include lines")
    return [word for _, word in sorted(found, key=lambda pair: pair[0])]


class _Macros:
    """The macros of the included files. A file is read only when the search for a macro reaches it."""

    def __init__(self, includes: list[Word], folder: Path) -> None:
        self.includes, self.unread, self.folder = includes, iter(includes), folder
        self.read: set[Path] = set()
        self.definitions: dict[str, _Definition] = {}
        self.expanded: dict[str, _Expansion] = {}

    def expand(self, lines: Iterable[Line], within: tuple[str, ...]) -> _Expansion:
        pasted: list[Fragment] = []
        length = 0
        for line in lines:
            for more in self._pieces(line, within):
                length += more.length
                if length > MAX_MODEL_LENGTH or len(pasted) + len(more.fragments) > MAX_MODEL_LINES:
                    limit = f"{MAX_MODEL_LENGTH:,} characters or {MAX_MODEL_LINES:,} lines"
                    raise line.error(f"with its macros, the model is over the limit of {limit}")
                pasted += more.fragments
        return _Expansion(pasted, length)

    def _pieces(self, line: Line, within: tuple[str, ...]) -> Iterator[_Expansion]:
        for place, piece in enumerate(_MACRO.split(line.text.partition("%")[0])):
            if piece is None:
                raise line.error("expected #macro(NAME)", "#macro")
            if place % 2:
                yield self._macro(_name(piece), line, within)
            elif piece.strip():
                yield _Expansion([Fragment(piece, line)], len(piece) + 1)

    def _macro(self, name: str, line: Line, within: tuple[str, ...]) -> _Expansion:
        if name in within:
            circle = " -> ".join([*within[within.index(name) :], name])
            raise line.error(f"the macro {quoted(name)} refers to itself: {circle}", name)
        if len(within) >= MAX_MACRO_DEPTH:
            raise line.error(f"macros are nested beyond the limit of {MAX_MACRO_DEPTH}", name)
        if name not in self.expanded:
            while name not in self.definitions:
                include = next(self.unread, None)
                if include is None:
                    files = ", ".join(word.written for word in self.includes) or "any file, as there is no #include"
                    raise line.error(f"expected #BeginMacro({name}) at the start of a line in {files}", name)
                self._read(include)
            self.expanded[name] = self.expand(_body(name, self.definitions[name]).lines(), (*within, name))
        return self.expanded[name]

    def _read(self, include: Word) -> None:
        squeezed = find_file(include.written.replace(" ", ""), [self.folder, Path()])  # CD++ drops a name's spaces
        path = squeezed or named_file(include, self.folder)
        if path.resolve() in self.read:
            return
        self.read.add(path.resolve())
        text = read_text(path, MODEL)
        content, number, counted = text.content, 1, 0
        for begin, following in itertools.pairwise(itertools.chain(_BOUNDARY.finditer(content), [None])):
            if begin and begin["name"] is not None:
                number, counted = number + content.count("\n", counted, begin.end()), begin.end()
                part = Text(text.file, content[counted : following.start() if following else None], MODEL, number)
                closed = following is not None and following["name"] is None
                self.definitions.setdefault(_name(begin["name"]), _Definition(part, closed))


def _body(name: str, definition: _Definition) -> Text:
    text = definition.text
    remark, _, body = text.content.partition("\n")
    heading = Line(text.file, text.first, f"#BeginMacro({name}){remark}")
    if not definition.closed:
        end = _LOOSE_END.search(text.content)
        if end is None:
            raise heading.error(f"expected #EndMacro after the body of {quoted(name)}")
        if end.start() == 0:  # it is all on one line
            return text._replace(content=end[1])
        body = text.content[len(remark) + 1 : end.end(1)]
    remark = remark.partition("%")[0].strip()
    if remark and ("{" in remark or not body.strip()):
        heading.warn(f"as in CD++, {quoted(remark)} is ignored; start the macro's body on the next line")
    return text._replace(content=body, first=text.first + 1)


def _name(written: str) -> str:
    return " ".join(written.lower().split())
