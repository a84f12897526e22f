"""The pucks example, against the laws of motion and a simulator that has no sectors."""

import itertools

import numpy as np
import pytest

import musik
from musik.examples import pucks


def arrays(result):
    final = pucks.pucks(result)
    places, velocities = np.array([[puck.place, puck.velocity] for puck in final]).T
    return np.column_stack([places.real, places.imag]), np.column_stack([velocities.real, velocities.imag])


def whole_table(x, v, side, radius, until):
    """Try every pair and every cushion, move all pucks to the first contact, and repeat. Return the collisions."""
    collisions = 0
    while True:
        walls = (np.where(v > 0, side - radius, radius) - x) / v
        contacts = [(walls[i, axis], i, None, axis) for i, axis in np.ndindex(walls.shape)]
        for i, j in itertools.combinations(range(len(x)), 2):
            dx, dv = x[j] - x[i], v[j] - v[i]
            a, b, c = dv @ dv, dx @ dv, dx @ dx - 4 * radius**2
            if b < 0 and b * b > a * c:
                contacts.append(((-b - np.sqrt(b * b - a * c)) / a, i, j, None))
        wait, i, j, axis = min(contacts, key=lambda contact: contact[0])
        x += v * min(wait, until)
        until -= wait
        if until < 0:
            return collisions
        if j is None:
            v[i, axis] *= -1
        else:
            dx = x[j] - x[i]
            exchange = dx * (dx @ (v[j] - v[i])) / (dx @ dx)
            v[i] += exchange
            v[j] -= exchange
            collisions += 1


@pytest.mark.parametrize(("sectors", "across", "radius", "until"), [(5, 1, 0.25, 3.0), (3, 2, 0.1, 1.5)])
def test_sectors_give_the_motion_of_the_whole_table(sectors, across, radius, until):
    model = pucks.build(sectors, across, radius)
    x, v = arrays(musik.run(model, until=0))
    collisions = whole_table(x, v, sectors, radius, until)
    result = musik.run(model, until=until)
    np.testing.assert_allclose(arrays(result), (x, v), atol=1e-6)
    assert sum(count for count, _ in result.values.values()) == collisions > 30


def test_energy_is_conserved_and_no_two_overlap():
    with musik.Simulation(pucks.build(sectors=4, across=2, radius=0.2)) as simulation:
        for until in np.arange(0.05, 3, 0.05):
            result = simulation.run(float(until))
            x, v = arrays(result)
            assert [puck.number for puck in pucks.pucks(result)] == list(range(64))
            assert np.sum(v * v) == pytest.approx(64, rel=1e-12)
            assert np.linalg.norm(x[:, None] - x, axis=2)[np.triu_indices(64, 1)].min() > 0.4 - 1e-9
            assert np.abs(x - 2).max() < 1.8 + 1e-9


@pytest.mark.parametrize("sync", ["conservative", "optimistic"])
def test_ranks_change_nothing(sync):
    model = pucks.build(sectors=4)
    result = musik.run(model, until=1, ranks=3, transport="simulated", chaos=1, sync=sync)
    assert result.values == musik.run(model, until=1).values
    assert (result.stats.rolled_back > 0) == (sync == "optimistic")


@pytest.mark.mpi
def test_two_real_ranks_change_nothing():
    model = pucks.build(sectors=4)
    assert musik.run(model, until=1, ranks=2).values == musik.run(model, until=1).values


def test_summary_and_picture(tmp_path):
    result = musik.run(pucks.build(sectors=1, across=1), until=5)
    assert pucks.summary(result) == "1 pucks, 0 collisions\nEnergy: 0.500000000 (at the start: 0.500000000)"
    pucks.draw(result, tmp_path / "pucks.png", sectors=1, across=1)
    assert (tmp_path / "pucks.png").read_bytes().startswith(b"\x89PNG")


def test_pucks_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        pucks.build(across=5, radius=0.1)
