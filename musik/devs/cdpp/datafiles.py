"""The files that go with a model: initial values (.val, .map), inputs (.ev), partitions (.par) and palettes (.pal)."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator

from musik.devs.assembly import Part
from musik.devs.cdpp import literals
from musik.devs.cdpp.files import EVENTS, PALETTE, PARTITION, VALUES, Kind, Text, read_text
from musik.devs.cdpp.literals import BOX, NUMBER, POSITION, VALUE
from musik.devs.cdpp.source import FilePath, Line, ModelFileError, Phrase, Word, quoted
from musik.devs.cdpp.values import Value
from musik.devs.coupled import Coupled, listing
from musik.devs.flatten import Node, Tree
from musik.devs.pictures import Colour
from musik.devs.space import CellSpace
from musik.devs.tiling import Position

_ASSIGNMENT = re.compile(rf"({POSITION})\s*=(.*)")
_VALUE = re.compile(rf"{VALUE}|\S")
_PLAIN_LINES = re.compile(r"[0-9.eE+\n-]*")
_BOUND = rf"({NUMBER}|[+-]?inf(?:inity)?)"
_COLOUR = r"([0-9]{1,3})[\s,;]+([0-9]{1,3})[\s,;]+([0-9]{1,3})"


def read_cell_values(path: FilePath, shape: Position, count: int) -> Iterator[tuple[Position, list[Value]]]:
    """Lines `(i,j) = v1 v2 ...` with `count` values each. Lines with no `=` and cells outside the space are skipped."""
    text = read_text(path, VALUES)
    last, commented, cut = None, False, False
    for line in text.lines():
        assignment = _assignment(line, len(shape), count)
        if assignment and not cut and (cut := bool(extra := _passed_over(line))):
            line.warn(f"{quoted(extra)} is passed over, as a line sets only the cell before `=`; give each cell a line")
        if assignment and all(0 <= at < size for at, size in zip(assignment[0], shape, strict=True)):
            yield assignment[0], [literals.value(word) for word in assignment[1]]
            last = line
            if not commented and (commented := _is_commented(line)):
                line.warn(
                    "as in CD++, `%` makes no comment in this file, and the line applies; delete any that must not"
                )
    if last is None:
        Line(text.file, 1, "").warn(f"the file sets no cell of the space, whose shape is {shape}")
    elif last.number > text.content.count("\n"):
        last.warn(
            "this last line has no line end, so CD++ drops it, but here it applies; "
            "end the line to keep it in both, or delete it to get CD++'s results"
        )


def _assignment(line: Line, axes: int, count: int) -> tuple[Position, list[Word]] | None:
    match = _ASSIGNMENT.search(line.text)
    if match is None:
        if "=" not in line.text or _is_commented(line):
            return None
        raise line.error(f"expected a cell and its value, as in ({','.join('0' * axes)}) = 1")
    cell = literals.position(match[1], Word.of(match[1], line), axes)
    words = _words(match[2].partition("%")[0].rstrip().rstrip(";"), line)
    if len(words) != count:
        raise line.error(f"expected {count} value{'s' * (count != 1)} after `=`, but found {len(words)}")
    return cell, words


def _passed_over(line: Line) -> str:
    """What comes before an assignment, such as the start of a range, unless it is meant as a comment."""
    return "" if _is_commented(line) else _ASSIGNMENT.split(line.text)[0].strip()


def _is_commented(line: Line) -> bool:
    return "%" in line.text.partition("=")[0]


def read_map(path: FilePath, count: int) -> Iterator[Value]:
    """The first `count` values of a file that has one on each line. Plain numbers are not yet cut to 32 bits."""
    found = 0
    for piece in read_text(path, VALUES).pieces():
        values = list(itertools.islice(_mapped(piece), count - found))
        yield from values
        if (found := found + len(values)) == count:
            return
    raise ModelFileError(f"{path}: expected {count:,} values, one for each cell, but found {found:,}")


def _mapped(piece: Text) -> Iterable[Value]:
    if _PLAIN_LINES.fullmatch(piece.content):  # the usual case, of which there may be millions
        with contextlib.suppress(ValueError):
            return list(map(float, piece.content.split()))
    return (_only_value(words) for line in piece.lines() if (words := _words(line.text.partition("%")[0], line)))


def _only_value(words: list[Word]) -> Value:
    if len(words) > 1:
        raise words[1].error(f"expected one value on the line, but found {len(words)}")
    return literals.value(words[0])


def read_events(path: FilePath, top: Coupled | CellSpace) -> list[tuple[float, str, Value]]:
    """An .ev file of `time port value`, as the `inputs` of `musik.devs.build`."""
    words, ports = _words_of_file(path, EVENTS), {port: port for port in top.inputs}
    events, doubted = [], False
    for first in words:
        time, port, value = literals.milliseconds(first.text), next(words, None), next(words, None)
        if time is None:
            raise first.expected("a time such as 00:01:30:000")
        if port is None or value is None:
            raise first.error("expected a time, a port and a value, but the file ends")
        if port.text not in ports:
            raise port.expected(f"an input port of [top] ({listing(top.inputs)})")
        doubted = doubted or literals.warn_of_bare_time(first)
        events.append((time, ports[port.text], literals.value(value)))
    if not events:
        Line(str(path), 1, "").warn("the file has no events")
    return events


def read_partition(path: FilePath, top: Coupled | CellSpace) -> list[Part]:
    """A .par file of `machine : item item ...`, as the `partition` of `musik.devs.build`."""
    nodes: dict[str, list[Node]] = {}
    for node in Tree(top).nodes:
        if not isinstance(node.component, Coupled):
            nodes.setdefault(node.name, []).append(node)
    parts, rank = [], None
    phrase = Phrase(list(_words_of_file(path, PARTITION)))
    what = "`MACHINE :`, a model's name, or cells such as name(0,0)..(9,9)"
    for match, word in phrase.items(rf"([0-9]{{1,9}}) ?:|([^ :(),]+)(?: ?{BOX})?", what):
        machine, name, first, last = match.groups()
        if machine:
            rank = int(machine)
            continue
        if rank is None:
            raise word.expected("a machine's number and a colon, as in `0 :`")
        if name not in nodes:
            raise word.expected(f"an atomic model or a cell space ({listing(list(nodes))})")
        for node in nodes[name]:
            parts.append(Part(rank, node.path, *[_cell(node, corner, word) for corner in (first, last) if corner]))
    return parts


def _cell(node: Node, position: str, word: Word) -> Position:
    if not isinstance(node.component, CellSpace):
        raise word.error(f"{quoted(node.name)} is an atomic model, so it has no cells")
    try:
        return node.component.inside(literals.position(position, word))
    except ValueError as error:
        raise word.error(str(error)) from None


def read_palette(path: FilePath) -> list[tuple[float, float, Colour]]:
    """A .pal file in either of its layouts, as the `palette` of `musik.devs.draw`."""
    written = read_text(path, PALETTE).lines()
    lines = [line._replace(text=text) for line in written if (text := line.text.partition("%")[0].strip())]
    if not lines:
        raise ModelFileError(f"{path}: expected lines such as `[0;1] 255 0 0`, but the file is empty")
    if lines[0].text.lower() != "validsavedfile":
        pattern = rf"[\[(]\s*{_BOUND}\s*[;,]\s*{_BOUND}\s*[\])]\s*{_COLOUR}"
        rows = [(_fields(pattern, line, "[LOW;HIGH] RED GREEN BLUE"), line) for line in lines]
        return [(float(row[0]), float(row[1]), _colour(row[2:], line)) for row, line in rows]
    half = len(lines) // 2
    colours = [_colour(_fields(_COLOUR, line, "RED,GREEN,BLUE"), line) for line in lines[1 : half + 1]]
    ranges = [_fields(rf"{_BOUND}\s*,\s*{_BOUND}", line, "LOW,HIGH") for line in lines[half + 1 :]]
    if len(colours) != len(ranges):
        raise lines[-1].error(f"expected a range for each of the {len(colours)} colours, but found {len(ranges)}")
    return [(float(low), float(high), colour) for (low, high), colour in zip(ranges, colours, strict=True)]


def _fields(pattern: str, line: Line, form: str) -> tuple[str, ...]:
    match = re.fullmatch(pattern, line.text.lower())
    if match is None:
        raise line.error(f"expected {form}")
    return match.groups()


def _colour(fields: tuple[str, ...], line: Line) -> Colour:
    red, green, blue = map(int, fields)
    if max(red, green, blue) > 255:
        raise line.error("expected red, green and blue from 0 to 255")
    return red, green, blue


def _words(text: str, line: Line) -> list[Word]:
    return [Word.of(word, line) for word in _VALUE.findall(text)]


def _words_of_file(path: FilePath, kind: Kind) -> Iterator[Word]:
    return (word for line in read_text(path, kind).lines() for word in _words(line.text.partition("%")[0], line))
