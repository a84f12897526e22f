"""A DEVS model that the kept samples hold: bundled atomic models, and cell spaces with rules of both kinds."""

from pathlib import Path

from musik import devs
from musik.devs import cdpp


def drift(cell):
    cell.state += 1
    return (sum(cell.neighbours) + cell.state + cell.rng.randrange(3)) % 7, 50.0


def build():
    top = cdpp.load(Path(__file__).with_suffix(".ma"))
    top.add("yard", devs.CellSpace((4, 4), devs.von_neumann(2), drift, state=0, block=4, wrapped=True, initial=1))
    return devs.build(top, seed=5)


def answer(result):
    outputs = [(row["time"], row["value"]) for row in result.records("output")]
    assert outputs[0][0] < 450 < outputs[-1][0]
    return outputs, {name: grid.values for name, grid in devs.grids(result).items()}
