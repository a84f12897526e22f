"""The process that runs a box of cells.

Cell-DEVS has rounds as Parallel DEVS does (see hosts.py): outputs that are due reach the neighbours, and each cell that
got any applies its rule once. A block does that for all its cells in one bag. Changes of the same delay travel
together, one message for each block that reads any of them, so the kernel's cost is spread over many cells.

If the space `sends_ahead`, a change goes out as soon as it is known, with its delay, and round r is step r.
Otherwise it waits for a timer, like the output of an atomic model.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import musik
from musik.devs.cell import Cell, Warnings, immutable
from musik.devs.changes import UNCHANGED
from musik.devs.coupled import listing
from musik.devs.hosts import TIMER, Mistake, Suspects, at_least, sign, suspects_of_loop
from musik.devs.tiling import Position
from musik.devs.wiring import SpacePlan, Wiring

# The inlets for changes, whose values are (cells, updates) and (indices, updates). All others are (index, port).
OWN, HALO = "own", "halo"
CROWDED = "several inputs came in one round, and the cell acted on the first"

Batch = tuple[list[int], list[object]]  # cells, and an update for each
Bags = dict[int, list[tuple[str, object]]]  # for each cell with input, its (port, value) pairs
Stamp = tuple[int, Suspects]  # a message's round and suspects


class Piece(NamedTuple):
    """A block's result."""

    space: str
    shape: Position
    first: Position
    last: Position
    values: list[object]
    ports: tuple[str, ...]
    warnings: Warnings

    def __repr__(self) -> str:
        return f"<{len(self.values)} cells of {self.space}>"


class Block(musik.BagProcess):
    """Some cells of one space."""

    no_rollback = ("wiring", "stamp")

    def __init__(self, plan: SpacePlan, block: int) -> None:
        self.wiring = wiring = Wiring(plan, block)
        space = plan.space
        self.lookahead = space.least_delay if plan.sends_ahead else 0.0
        self.stamp: Stamp = (0, ())  # heads what is sent with no delay; each bag sets it afresh

        own = _for_each(wiring.positions, space.initial)
        self.values = own + [space.outside] * (len(wiring.readers) - len(own))  # the last output in each slot
        self.states = _for_each(wiring.positions, space.state)
        self.accepted = own if wiring.inertial else []  # each cell's latest result, out yet or not
        self.due: dict[int, float] = {}  # when that comes out, for the cells that are waiting
        self.draws: dict[int, int] = {}
        self.received: dict[tuple[int, str], object] = {}
        self.warnings: Warnings = {}

    def save_state(self) -> tuple[object, ...]:
        state = self.values, self.states, self.accepted, self.due, self.draws, self.received, self.warnings
        return tuple([part.copy() for part in state])  # all that is in them is immutable

    def restore_state(self, state: tuple[Any, ...]) -> None:
        copies = [part.copy() for part in state]
        self.values, self.states, self.accepted, self.due, self.draws, self.received, self.warnings = copies

    def init(self) -> None:
        """Every cell outputs its initial value at time 0, which fills the halos and wakes everyone."""
        cells = tuple(range(len(self.states)))
        updates = tuple(self.values[: len(cells)])
        if self.wiring.sends_ahead:
            self._output(cells, updates, 0.0, (0, ()))
        else:
            self.due = dict.fromkeys(cells, 0.0) if self.wiring.inertial else {}
            self.send(self.id, 0.0, (TIMER, (), (cells, updates)))

    def execute_bag(self, events: list[musik.Event]) -> None:
        turn = events[0].data[0]
        if turn == TIMER:
            for event in events:
                self._ring(*event.data[2])
            return
        plan, view = self.wiring.plan, Cell(self)
        woken, bags = self._receive(turn, events)
        try:
            view._slot = woken[0] if woken else 0
            looping = turn >= plan.settings.max_rounds
            self.stamp = (turn + 1, suspects_of_loop([plan.name], turn, plan.settings, events) if looping else ())
            batches = self._evaluate(view, woken, bags)
        except Exception as error:
            sign(error, f"cell {view.position} of {plan.name}", self.now)
            raise
        for cell, stream in view._streams.items():
            self.draws[cell] = stream.draws
        for delay, batch in batches.items():
            self._schedule(delay, *batch)

    def result(self) -> Piece:
        wiring, space = self.wiring, self.wiring.space
        own = self.values[: len(self.states)]
        return Piece(wiring.plan.name, space.shape, wiring.first, wiring.last, own, space.changes.ports, self.warnings)

    def number(self, cell: int) -> int:
        """The cell's number in the whole model."""
        return self.wiring.plan.number + self.wiring.indices[cell]

    def send_now(self, cell: int, port: str, value: object) -> None:
        """Output a value on a cell's port, for the next round."""
        plan = self.wiring.plan
        ports = plan.routes.get(self.wiring.indices[cell], {})
        if port not in ports:
            raise LookupError(f"the cell's port {port!r} is not connected; its outputs are {listing(list(ports))}")
        self._export(cell, port, value, self.stamp)
        if plan.settings.trace:
            self.record("messages", round=self.stamp[0], sender=self.number(cell), port=port, values=(value,))

    def _receive(self, turn: int, events: list[musik.Event]) -> tuple[list[int], Bags]:
        """Take in a round's messages. Gives the cells that they wake, and what those got on their ports."""
        wiring = self.wiring
        woken: set[int] = set()
        bags: Bags = {}
        for inlet, values in [delivery for event in events for delivery in event.data[2]]:
            if inlet == OWN:
                woken.update(*self._store(*values))
                if wiring.plan.settings.trace:
                    self._trace(turn, *values)
            elif inlet == HALO:
                pairs = [(slot, update) for index, update in zip(*values, strict=True) for slot in wiring.copies[index]]
                woken.update(*self._store(*zip(*pairs, strict=True)))
            else:
                cell, port = bisect.bisect_left(wiring.indices, inlet[0]), inlet[1]
                bags.setdefault(cell, []).extend((port, value) for value in values)
                self.received[cell, port] = values[-1]
                woken.add(cell)
        return sorted(woken), bags

    def _store(self, slots: Sequence[int], updates: Sequence[object]) -> Iterator[list[int]]:
        """Keep the outputs that have come, and give the cells that read each."""
        values, changes = self.values, self.wiring.space.changes
        if changes.ports:
            for slot, update in zip(slots, updates, strict=True):
                values[slot] = changes.merge(values[slot], update)
        else:
            for slot, update in zip(slots, updates, strict=True):
                values[slot] = update
        return map(self.wiring.readers.__getitem__, slots)

    def _evaluate(self, view: Cell, woken: list[int], bags: Bags) -> dict[float, Batch]:
        """Apply each woken cell's rule, and return the changes by their delay."""
        wiring, values, space = self.wiring, self.values, self.wiring.space
        rules, gather, difference, quantum = wiring.rules, wiring.gather, space.changes.update, space.quantum
        before = self.accepted if wiring.inertial else values
        batches: dict[float, Batch] = {}
        for cell in woken:
            view._slot = cell
            view.neighbours = gather[cell](values)
            outcome = self._take_input(view, bags[cell]) if cell in bags else rules[cell](view)
            if outcome is None:
                continue
            if type(outcome) is not tuple or len(outcome) != 2:
                raise Mistake(f"the rule gave {outcome!r}; it must give (value, delay), or None")
            value, delay = outcome
            if value == before[cell] or (update := difference(value, before[cell], quantum)) is UNCHANGED:
                continue
            batch = batches.get(delay)
            if batch is None:
                allowed = at_least(self.lookahead, delay, self.now)
                if allowed is None:
                    raise Mistake(f"the rule gave a delay of {delay}; the least_delay is {self.lookahead}")
                batch = batches.setdefault(allowed, ([], []))
            batch[0].append(cell)
            batch[1].append(update if type(update) is float else immutable(update))
        return batches

    def _take_input(self, view: Cell, bag: list[tuple[str, object]]) -> tuple[object, float] | None:
        space = self.wiring.space
        port, value = bag[0]
        rule = space.port_rules.get((view.position, port))
        if rule is None:
            if len(bag) > 1:
                view.warn(CROWDED)
            return space.changes.from_input(value), space.input_delay
        view.bag = bag
        outcome = rule(view)
        view.bag = ()
        return outcome

    def _schedule(self, delay: float, cells: list[int], updates: list[object]) -> None:
        """Have some changes come out after a delay."""
        wiring, time = self.wiring, self.now + delay
        if wiring.inertial:
            merge, accepted = wiring.space.changes.merge, self.accepted
            for place, cell in enumerate(cells):
                accepted[cell] = updates[place] = merge(accepted[cell], updates[place])
                if time > self.now:
                    self.due[cell] = time
                else:
                    self.due.pop(cell, None)
        if time == self.now:
            self._output(cells, updates, delay, self.stamp)
        elif time == math.inf:
            return
        elif wiring.sends_ahead:
            self._output(cells, updates, delay, (0, ()))
        else:
            self.send(self.id, delay, (TIMER, (), (tuple(cells), () if wiring.inertial else tuple(updates))))

    def _ring(self, cells: Sequence[int], updates: Sequence[object]) -> None:
        """A timer has run out. Of inertial cells, only those that have not set another since then output."""
        if self.wiring.inertial:
            now, due = self.now, self.due
            cells = [cell for cell in cells if due.get(cell) == now]
            updates = [self.accepted[cell] for cell in cells]
            for cell in cells:
                del due[cell]
        if cells:
            self._output(cells, updates, 0.0, (0, ()))

    def _output(self, cells: Sequence[int], updates: Sequence[object], delay: float, stamp: Stamp) -> None:
        """Send changes to this block, to the blocks that read them, and through the cells' connected ports."""
        wiring = self.wiring
        audience, indices, routes = wiring.audience, wiring.indices, wiring.plan.routes
        self.send(self.id, delay, (*stamp, ((OWN, (tuple(cells), tuple(updates))),)))
        halos: dict[int, Batch] = {}
        for cell, update in zip(cells, updates, strict=True):
            if cell in audience:
                for process in audience[cell]:
                    batch = halos.get(process) or halos.setdefault(process, ([], []))
                    batch[0].append(indices[cell])
                    batch[1].append(update)
            if routes and indices[cell] in routes:
                for port, value in wiring.space.changes.outputs(update):
                    self._export(cell, port, value, stamp)
        for process, batch in halos.items():
            self.send(process, delay, (*stamp, ((HALO, (tuple(batch[0]), tuple(batch[1]))),)))

    def _export(self, cell: int, port: str, value: object, stamp: Stamp) -> None:
        for process, inlet in self.wiring.plan.routes[self.wiring.indices[cell]].get(port, ()):
            self.send(process, 0.0, (*stamp, ((inlet, (value,)),)), priority=self.number(cell))

    def _trace(self, turn: int, cells: Sequence[int], updates: Sequence[object]) -> None:
        indices = tuple([self.wiring.indices[cell] for cell in cells])
        self.record("cells", round=turn, space=self.wiring.plan.name, indices=indices, updates=updates)


def _for_each(positions: list[Position], given: object) -> list[object]:
    if callable(given):
        return [immutable(given(position)) for position in positions]
    return [immutable(given)] * len(positions)
