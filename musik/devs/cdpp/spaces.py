"""Make a cell space from its section."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping

from musik.devs.cdpp import literals
from musik.devs.cdpp.datafiles import read_cell_values, read_map
from musik.devs.cdpp.expressions import Scope
from musik.devs.cdpp.files import named_file
from musik.devs.cdpp.links import LINK_END, connect_links, port_list
from musik.devs.cdpp.literals import BOX, POSITION, VALUE
from musik.devs.cdpp.rules import Compiled, compile_rules
from musik.devs.cdpp.sections import Section, Sections
from musik.devs.cdpp.source import Word, quoted
from musik.devs.cdpp.tables import Table
from musik.devs.cdpp.values import TOLERANCE, Value
from musik.devs.changes import Changes, PortChanges
from musik.devs.space import MAX_NEIGHBOURS, CellSpace, Rule, Zone, check_shape
from musik.devs.tiling import Position

_SINGLE = (
    *("type", "height", "width", "delay", "border", "defaultDelayTime", "localTransition"),
    *("initialValue", "initialCellsValue", "initialMapValue", "initialVariablesValue"),
)
KEYS = (
    *_SINGLE,
    *("components", "in", "out", "link", "select", "rule", "else", "dim", "neighbors", "zone", "portInTransition"),
    *("initialRow", "initialRowValue", "neighborPorts", "stateVariables", "stateValues"),
)


class SpaceReader:
    """Reads one section whose `type` is `cell`."""

    def __init__(self, section: Section, sections: Sections) -> None:
        self.section, self.sections = section, sections
        self.shape = self._shape()
        ports, variables = port_list(section, "neighborPorts"), port_list(section, "stateVariables")
        self.scope = Scope(self._neighbourhood(), ports, variables)
        self.compiled: dict[tuple[str, bool], Compiled] = {}

    def read(self, quantum: float) -> CellSpace:
        section, ports = self.section, self.scope.ports
        self._warn_of_surplus()
        zones = list(self._zones())
        if zones and not section.first("localTransition"):
            rule = self._rule(section.name)  # which tells any cell that the zones leave out that it has no rules
        else:
            rule = self._rule(section.required("localTransition", "my-rules"))
        least_delay = min(compiled.least_delay for compiled in self.compiled.values())
        space = CellSpace(
            self.shape,
            self.scope.neighbourhood,
            rule,
            initial=self._initial(),
            state=self._state(),
            wrapped=self._choice("border", "wrapped", "nowrapped", "nonwrapped", "unwrapped", "notwrapped"),
            outside=_on_all_ports(math.nan, len(ports)),
            delay="inertial" if self._choice("delay", "inertial", "transport") else "transport",
            zones=zones,
            quantum=quantum,
            least_delay=least_delay if least_delay < math.inf else 0.0,
            input_delay=self._default_delay(),
            inputs=port_list(section, "in"),
            outputs=port_list(section, "out"),
        )
        space.changes = PortChanges(TOLERANCE, ports) if ports else Changes(TOLERANCE)
        connect_links(section, space)
        linked = {end for ends in space.couplings.values() for end in ends}
        for match, word in section.phrase("portInTransition").items(rf"{LINK_END} ([^ @]+)", "port@model(i,j) RULES"):
            port, _, cell, rules = match.groups()
            if cell and (position := literals.position(cell, word), port) in linked:
                space.on_input(position, port, self._rule(Word.of(rules, word.line), for_port=True))
        return space

    def _warn_of_surplus(self) -> None:
        """Words after a key's only value are most often a key that has lost its colon, or a second value."""
        for key in _SINGLE:
            words = list(self._value_words(key)) if key == "initialValue" else self.section.words(key)
            if surplus := next((word for word in words if word.text != words[0].text), None):
                surplus.line.warn(f"{quoted(surplus.written)} is ignored, as `{key}` takes only its first word")

    def _shape(self) -> Position:
        section = self.section
        word = section.first("dim")
        if word is None:
            if not section.first("height") and not section.first("width"):
                section.required("dim", "(20,30)")
            word = section.required("width", "30")
            shape: Position = (
                literals.integer(section.required("height", "20"), "the height", 1),
                literals.integer(word, "the width", 1),
            )
        else:
            if other := section.first("height") or section.first("width"):
                raise other.error("expected either `dim`, or `height` and `width`, but found both")
            match, _ = next(section.phrase("dim").items(f"({POSITION})", "the size of each axis, as in (20,30)"))
            shape = literals.position(match[1], word)
            if len(shape) < 2:
                raise word.error("expected at least 2 axes; for a single row, write (1,N)")
        try:
            check_shape(shape)
        except ValueError as error:
            raise word.error(str(error)) from None
        return shape

    def _neighbourhood(self) -> list[Position]:
        first = self.section.required("neighbors", "cell(0,-1) cell(0,0) cell(0,1)")
        items = self.section.phrase("neighbors").items(rf"[^ ()]* ?({POSITION})", "an offset such as cell(0,-1)")
        offsets = list(dict.fromkeys(literals.position(match[1], word, len(self.shape)) for match, word in items))
        if len(offsets) > MAX_NEIGHBOURS:
            raise first.error(f"{len(offsets):,} neighbors are over the limit of {MAX_NEIGHBOURS:,}")
        return offsets

    def _choice(self, key: str, special: str, usual: str, *synonyms: str) -> bool:
        """Whether a key has its special value. CD++ takes any other word for the usual one."""
        word = self.section.required(key, usual)
        if word.text not in (special, usual, *synonyms):
            word.line.warn(f"{quoted(word.written)} is taken as `{usual}`; write that or `{special}`")
        return word.text == special

    def _default_delay(self) -> float:
        word = self.section.required("defaultDelayTime", "100")
        delay = literals.milliseconds(word.text)
        if delay is None:
            raise word.expected("a delay in milliseconds")
        return delay // 1

    def _rule(self, name: Word, *, for_port: bool = False) -> Rule:
        if (name.text, for_port) not in self.compiled:
            chain = {name.text: self.sections.named(name)}
            last = chain[name.text]
            while for_port and (following := last.first("else")):
                if following.text in chain:
                    raise following.error(f"the `else` keys lead back to [{following.text}], and so never end")
                last = chain[following.text] = self.sections.named(following)
            for section in chain.values():
                if section is not self.section:
                    section.warn_of_unknown_keys(KEYS)
            self.compiled[name.text, for_port] = compile_rules(list(chain.values()), self.scope, for_port=for_port)
        return self.compiled[name.text, for_port].rule

    def _zones(self) -> Iterator[Zone]:
        """The zones, cut down to the cells that exist."""
        rule, what = None, "RULES { (0,0)..(2,2) (5,5) }"
        phrase = self.section.phrase("zone")
        for match, word in phrase.items(rf"([^ {{}}()]+) ?\{{|{BOX}|\}}", what):
            name, first, last = match.groups()
            if (rule is None) != (name is not None):
                raise word.expected(what)
            if first is None:
                rule = self._rule(Word.of(name, word.line)) if name else None
                continue
            corners = [literals.position(corner, word, len(self.shape)) for corner in (first, last or first)]
            low = tuple(max(min(pair), 0) for pair in zip(*corners, strict=True))
            high = tuple(min(max(a, b), size - 1) for a, b, size in zip(*corners, self.shape, strict=True))
            if (low, high) != (tuple(map(min, *corners)), tuple(map(max, *corners))):
                word.line.warn(f"the zone reaches beyond the space, whose shape is {self.shape}")
            if rule is not None and all(a <= b for a, b in zip(low, high, strict=True)):
                yield Zone(low, high, rule)
        if rule is not None:
            raise phrase.words[-1].error("expected `}` at the end of the zone")

    def _initial(self) -> object:
        section = self.section
        section.required("initialValue", "0")
        table = Table(self.shape, [literals.value(next(self._value_words("initialValue")))])
        for first, values in itertools.chain(self._rows("initialRow"), self._rows("initialRowValue")):
            table.fill(first, values)
        self._read_listed("initialCellsValue", table)
        if name := section.first("initialMapValue"):
            table.fill((0,) * len(self.shape), read_map(named_file(name, self.sections.folder), math.prod(self.shape)))
        ports = len(self.scope.ports)
        return (
            functools.partial(_initial_value, table, ports) if table.pages else _on_all_ports(table.default[0], ports)
        )

    def _rows(self, key: str) -> Iterator[tuple[Position, list[Value]]]:
        """The first cell of each row that a key gives, and the row's values."""
        words = self._value_words(key)
        for first in words:
            if len(self.shape) != 2:
                raise first.error(f"`{key}` is for spaces with 2 axes; use `initialCellsValue`")
            height, width = self.shape
            row = literals.integer(first, "a row", 0, height - 1)
            if key == "initialRow":
                values = [literals.value(word) for _, word in zip(range(width), words, strict=False)]
            else:
                digits = next(words, Word.of("", first.line)).text
                values = [float(digit) if digit in "0123456789" else math.nan for digit in digits]
            if len(values) != width:
                raise first.error(
                    f"expected {width} values for row {row}, one for each column, but found {len(values)}"
                )
            yield (row, 0), values

    def _state(self) -> object:
        count = len(self.scope.variables)
        if not count:
            return None
        default = tuple(map(literals.value, self._value_words("stateValues"))) or (math.nan,) * count
        if len(default) != count:
            first = self.section.words("stateValues")[0]
            raise first.error(f"expected a value for each of the {count} `stateVariables`, but found {len(default)}")
        table = Table(self.shape, default)
        self._read_listed("initialVariablesValue", table)
        return functools.partial(Table.values, table) if table.pages else default

    def _read_listed(self, key: str, table: Table) -> None:
        if name := self.section.first(key):
            for cell, values in read_cell_values(
                named_file(name, self.sections.folder), self.shape, len(table.default)
            ):
                table.fill(cell, values)

    def _value_words(self, key: str) -> Iterator[Word]:
        """A key's words, with a tuple such as [1, 2] as one."""
        for match, word in self.section.phrase(key).items(f"({VALUE})", "a number or ?"):
            yield Word.of(match[1], word.line)


def _initial_value(table: Table, ports: int, position: Position) -> object:
    return _on_all_ports(table.values(position)[0], ports)


def _on_all_ports(value: Value, ports: int) -> Value | tuple[Value, ...]:
    return (value,) * (1 + ports) if ports else value


def _look_up(listed: Mapping[Position, object], default: object, position: Position) -> object:
    """Checkpoints of format 1 name this function."""
    return listed.get(position, default)
