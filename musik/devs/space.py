"""Cell spaces, as a model describes them."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from musik.devs.cell import Cell
from musik.devs.changes import Changes
from musik.devs.coupled import End, Network
from musik.devs.tiling import Position

MAX_CELLS = 5_000_000
MAX_AXES = 16
MAX_NEIGHBOURS = 4096

Rule = Callable[[Cell], tuple[object, float] | None]


class Zone(NamedTuple):
    """The cells from corner `first` to corner `last`, both included, follow `rule`."""

    first: Position
    last: Position
    rule: Rule


class CellSpace(Network):
    """A grid of cells, each of which applies a rule whenever one of its neighbours outputs a value.

    shape: the number of cells along each axis.
    neighbourhood: the offsets that a cell reads and is woken by. Its own, all zeros, counts only if it is listed.
    rule: takes a `Cell`, and returns (new value, delay), or None to do nothing. Values must be immutable.
    initial, state: each cell's first value and first private state, or a function from its position to that.
    wrapped, outside: whether the axes wrap round; if not, what a position beyond the border reads as.
    delay: "transport" queues every change; with "inertial" a change replaces the one that is still pending.
    zones: other rules for some cells. Where zones overlap, the later one wins.
    quantum: if given, a value has changed only when it has crossed a multiple of this.
    least_delay: a promise that no rule gives a shorter delay, which lets ranks run that far apart.
    input_delay: the delay with which a cell takes on a value from a port that has no rule.
    block: the most cells that share a process. It changes speed, and never results.
    """

    def __init__(
        self,
        shape: Sequence[int],
        neighbourhood: Iterable[Sequence[int]],
        rule: Rule,
        *,
        initial: object = 0,
        state: object = None,
        wrapped: bool = False,
        outside: object = None,
        delay: str = "transport",
        zones: Iterable[Zone] = (),
        quantum: float = 0.0,
        least_delay: float = 0.0,
        input_delay: float = 0.0,
        block: int | None = None,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
    ) -> None:
        super().__init__(inputs=inputs, outputs=outputs)
        self.shape = _whole_numbers(shape)
        self.neighbourhood = tuple(dict.fromkeys(map(_whole_numbers, neighbourhood)))
        self.rule, self.zones = rule, [Zone(*zone) for zone in zones]
        self.initial, self.state = initial, state
        self.wrapped, self.outside = wrapped, outside
        self.delay, self.least_delay, self.input_delay = delay, least_delay, input_delay
        self.quantum, self.block = quantum, block
        self.port_rules: dict[End, Rule] = {}
        self.changes = Changes()
        self.check()

    def on_input(self, position: Sequence[int], port: str, rule: Rule) -> None:
        """Use `rule`, in place of the cell's usual one, in a round that brings it a value on `port`."""
        self.port_rules[self.inside(position), port] = rule

    def inside(self, position: Sequence[int]) -> Position:
        """The position as a tuple, if there is a cell at it."""
        cell = _whole_numbers(position)
        if len(cell) != len(self.shape) or not all(0 <= at < size for at, size in zip(cell, self.shape, strict=True)):
            raise ValueError(f"there is no cell {cell} in a space of shape {self.shape}; positions count from 0")
        return cell

    def check(self) -> None:
        """Refuse settings that make no sense. `build` calls it again, so attributes may be changed until then."""
        check_shape(self.shape)
        if not 1 <= len(self.neighbourhood) <= MAX_NEIGHBOURS:
            raise ValueError(f"a neighbourhood has 1 to {MAX_NEIGHBOURS:,} offsets, not {len(self.neighbourhood):,}")
        for offset in self.neighbourhood:
            if len(offset) != len(self.shape):
                raise ValueError(f"the offset {offset} needs one number for each of the {len(self.shape)} axes")
        if self.delay not in ("transport", "inertial"):
            raise ValueError(f'delay is {self.delay!r}; it must be "transport" or "inertial"')
        for name in ("quantum", "least_delay", "input_delay"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} is {getattr(self, name)!r}; it must be a finite number, 0 or more")
        if self.block is not None and operator.index(self.block) < 1:
            raise ValueError(f"block is {self.block}; it must be at least 1 cell")
        for first, last, _ in self.zones:
            if not all(map(operator.le, self.inside(first), self.inside(last))):
                raise ValueError(f"the zone from {first} to {last} is empty; give its lower corner first")
        for rule in (self.rule, *(zone.rule for zone in self.zones), *self.port_rules.values()):
            if not callable(rule):
                raise TypeError(f"a rule is a function of a cell, not {rule!r}")

    def _inner_end(self, part: Sequence[int], port: str, *, is_source: bool) -> End:
        return self.inside(part), port  # a cell has whichever ports are connected


def check_shape(shape: Position) -> None:
    """Refuse a shape with no cells, or with too many."""
    if not 1 <= len(shape) <= MAX_AXES or min(shape) < 1:
        raise ValueError(f"a cell space has 1 to {MAX_AXES} axes, each of at least 1 cell")
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(f"a space of shape {shape} is over the limit of {MAX_CELLS:,} cells")


def moore(axes: int = 2, radius: int = 1) -> list[Position]:
    """The offsets of the box that reaches `radius` cells along every axis, in row-major order, with the centre."""
    if axes > MAX_AXES or (2 * radius + 1) ** axes > MAX_CELLS:
        raise ValueError(f"a radius of {radius} on {axes} axes is over the limit of {MAX_NEIGHBOURS:,} neighbours")
    return list(itertools.product(range(-radius, radius + 1), repeat=axes))


def von_neumann(axes: int = 2, radius: int = 1) -> list[Position]:
    """The offsets within `radius` steps along the axes, in row-major order, with the centre."""
    return [offset for offset in moore(axes, radius) if sum(map(abs, offset)) <= radius]


def _whole_numbers(numbers: Sequence[int]) -> Position:
    try:
        return tuple(map(operator.index, numbers))
    except TypeError:
        raise ValueError(f"{numbers!r} is not a tuple of whole numbers, one for each axis") from None
