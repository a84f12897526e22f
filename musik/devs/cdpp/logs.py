"""Write what a run gave: CD++'s log and output files, and the final cells as JSON."""

import bisect
import heapq
import itertools
import json
import math
import numbers
import operator
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import musik
from musik.devs.cdpp.literals import clock
from musik.devs.cdpp.source import FilePath
from musik.devs.coupled import Coupled, End, Network
from musik.devs.flatten import Node, Tree
from musik.devs.reading import grids
from musik.devs.space import CellSpace
from musik.devs.tiling import position_of

_ROOT = "Root(00)"


def write_output(path: FilePath, result: musik.Result) -> None:
    """One line `time port value` for each output of the top model."""
    _write(path, (f"{clock(row['time'])} {row['port']} {_padded(row['value'])}" for row in result.records("output")))


def write_final(path: FilePath, result: musik.Result) -> None:
    """For each cell space its "dim", its "final" values in row-major order (null for ?) and any "ports"."""
    found = grids(result)
    uses = Counter(name.rpartition(".")[2] for name in found)
    spaces: dict[str, object] = {}
    for name, grid in found.items():
        entry: dict[str, object] = {"dim": grid.shape, "final": _plain(grid.values)}
        if grid.ports:
            entry["ports"] = {port: _plain(values) for port, values in grid.ports.items()}
        short = name.rpartition(".")[2]
        spaces[short if uses[short] == 1 else name] = entry
    _write(path, [json.dumps(spaces, allow_nan=False)])


def write_log(path: FilePath, top: Coupled | CellSpace, result: musik.Result) -> None:
    """The log of a run of `top`, built with `trace=True`, in the form of classic CD++.

    It has the start (I) of each model, the top model's inputs (X), and every output (Y) of every model and cell. As
    in classic CD++, the initial values are not among the outputs: viewers read those from the model file.
    """
    log = _Log(Tree(top))
    rows = heapq.merge(result.records("cells"), result.records("messages"), key=operator.itemgetter("time"))
    times = itertools.groupby(rows, key=operator.itemgetter("time"))
    _write(path, itertools.chain(log.starts(), (line for time, group in times for line in log.lines(time, group))))


class _Log:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.numbers = [node.number for node in tree.nodes]
        self.by_path = {node.path: node for node in tree.nodes if isinstance(node.component, CellSpace)}

    def starts(self) -> Iterator[str]:
        for node in self.tree.nodes:
            yield f"Mensaje I / {clock(0)} / {_label(node.parent)} para {_label(node)}"
            if isinstance(node.component, CellSpace):
                for index in range(math.prod(node.component.shape)):
                    yield f"Mensaje I / {clock(0)} / {_label(node)} para {_cell_label(node, index)}"

    def lines(self, time: float, rows: Iterable[dict[str, Any]]) -> Iterator[str]:
        """The lines of one time, by round and then by sender, so that they do not depend on how cells are grouped."""
        outputs = []
        for row in rows:
            if "space" not in row:
                outputs += [(row["round"], row["sender"], row["port"], value) for value in row["values"]]
            elif time or row["round"]:
                node = self.by_path[row["space"]]
                assert isinstance(node.component, CellSpace)
                for index, update in zip(row["indices"], row["updates"], strict=True):
                    sender = node.number + 1 + index
                    outputs += [(row["round"], sender, *output) for output in node.component.changes.outputs(update)]
        when = clock(time)
        for _, sender, port, value in sorted(outputs, key=operator.itemgetter(0, 1)):
            shown = _padded(value)
            if sender == 0:
                yield f"Mensaje X / {when} / {_ROOT} / {port} / {shown} para {_label(self.tree.top)}"
                continue
            for source, through, target in self._way_up(sender, port):
                yield f"Mensaje Y / {when} / {source} / {through} / {shown} para {target}"

    def _way_up(self, sender: int, port: str) -> Iterator[tuple[str, str, str]]:
        """An output, and each output of a coupled model that it becomes."""
        node = self.tree.nodes[bisect.bisect(self.numbers, sender) - 1]
        waiting: list[tuple[str, End, Node | None]]
        if isinstance(node.component, CellSpace):
            index = sender - node.number - 1
            waiting = [(_cell_label(node, index), (position_of(index, node.component.shape), port), node)]
        else:
            waiting = [(_label(node), (node.name, port), node.parent)]
        for label, end, parent in waiting:  # it grows as it is read
            yield label, end[1], _label(parent)
            if parent is not None:
                assert isinstance(parent.component, Network)
                own = [port for part, port in parent.component.couplings.get(end, ()) if part is None]
                waiting += [(_label(parent), (parent.name, port), parent.parent) for port in own]


def _label(node: Node | None) -> str:
    return _ROOT if node is None else f"{node.name}({node.number:02})"


def _cell_label(node: Node, index: int) -> str:
    assert isinstance(node.component, CellSpace)
    return f"{node.name}({','.join(map(str, position_of(index, node.component.shape)))})({node.number + 1 + index:02})"


def _padded(value: object) -> str:
    return f"{_shown(value):>12}"


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, numbers.Real):
        return "?" if value != value else f"{float(value) + 0.0:.5f}"
    return " ".join(str(value).replace("/", "|").split())  # a Python model's value must not break the line's fields


def _plain(value: object) -> object:
    """A value as JSON can hold it."""
    if isinstance(value, list | tuple):
        return [_plain(element) for element in value]
    if isinstance(value, numbers.Real):
        return None if value != value else max(-sys.float_info.max, min(float(value), sys.float_info.max))
    return None if value is None else str(value)


def _write(path: FilePath, lines: Iterable[str]) -> None:
    with open(path, "w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
