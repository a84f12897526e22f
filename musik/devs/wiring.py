"""All that is constant about a block of cells. It is worked out on the rank that hosts the block."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

from musik.devs.hosts import Route, Settings
from musik.devs.space import CellSpace
from musik.devs.tiling import Layout, Position, Tiling, index_of, indices, layout, positions


@dataclass
class SpacePlan:
    """A cell space and its place in a model."""

    space: CellSpace
    name: str
    number: int  # of its first cell
    tiling: Tiling
    first_process: int
    routes: dict[int, dict[str, list[Route]]]  # for each cell with connected outputs, by its index, and each port
    settings: Settings

    @property
    def sends_ahead(self) -> bool:
        """Whether a change can go to the neighbours as soon as it is known, with its delay, which gives lookahead.

        An inertial change may yet be cancelled, and a space with couplings must keep step with other models.
        """
        return self.space.delay == "transport" and not self.space.couplings


class Wiring:
    """One block's cells, rules and neighbours.

    A *cell* here is a place in the block, and an *index* a place in the whole space, both in row-major order.
    """

    def __init__(self, plan: SpacePlan, block: int) -> None:
        self.plan, self.block, self.space = plan, block, plan.space
        space = plan.space
        self.first, self.last = plan.tiling.box(block)
        sides = tuple(high - low + 1 for low, high in zip(self.first, self.last, strict=True))
        self.positions = list(positions(self.first, self.last))
        self.indices = indices(self.first, self.last, space.shape)
        self.offsets = {offset: place for place, offset in enumerate(space.neighbourhood)}
        self.sends_ahead, self.inertial = plan.sends_ahead, space.delay == "inertial"

        self.rules = [space.rule] * len(self.positions)
        for zone in space.zones:
            low = map(operator.sub, map(max, zone.first, self.first), self.first)
            high = map(operator.sub, map(min, zone.last, self.last), self.first)
            for cell in indices(list(low), list(high), sides):
                self.rules[cell] = zone.rule

        reading = layout(sides, space.neighbourhood)
        self.gather, self.readers = reading.gather, reading.readers
        self.copies: dict[int, list[int]] = {}  # the halo's slots for an index: several, if the space wraps tightly
        for slot, position in self._halo(reading):
            self.copies.setdefault(index_of(position, space.shape), []).append(slot)

        # Who reads a cell is found by looking the other way along each offset.
        read = layout(sides, tuple(tuple(-step for step in offset) for offset in space.neighbourhood))
        self.audience: dict[int, list[int]] = {}  # the processes that have a cell in their halo
        for slot, position in self._halo(read):
            process = plan.first_process + plan.tiling.owner(position)
            for cell in read.readers[slot]:
                if process not in self.audience.setdefault(cell, []):
                    self.audience[cell].append(process)

    def __reduce__(self) -> tuple[object, ...]:
        return Wiring, (self.plan, self.block)

    def _halo(self, box: Layout) -> Iterator[tuple[int, Position]]:
        """Each slot of the halo that is a cell of the space, with that cell's position."""
        shape = self.space.shape
        for slot, relative in enumerate(box.halo, len(self.positions)):
            position = tuple(map(operator.add, self.first, relative))
            wrapped = tuple(map(operator.mod, position, shape))
            if self.space.wrapped or wrapped == position:
                yield slot, wrapped
