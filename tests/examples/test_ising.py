"""The Ising example, against Onsager's exact solution."""

import math

import numpy as np
import pytest

import musik
from musik.examples import ising


def answer(result):
    return result.values, result.records("sample")


@pytest.mark.parametrize(("temperature", "exact"), [(1.8, 0.95686), (2.0, 0.91132)])
def test_magnetization_is_onsagers(temperature, exact):
    # Most spins are on a rim here, so ghosts that are stale or misplaced would show.
    result = musik.run(ising.build(size=32, block=4, temperature=temperature), until=170)
    assert np.mean(ising.magnetization(result)[20:]) == pytest.approx(exact, abs=0.012)
    assert ising.onsager(temperature) == pytest.approx(exact, abs=1e-5)


def test_bonds_between_blocks_are_as_strong_as_those_inside():
    # Onsager's energy for each spin, which has two bonds, gives the correlation of neighbours.
    twice, angles = 2 / 4.0, np.linspace(0, math.pi / 2, 1000)
    modulus = 2 * math.sinh(twice) / math.cosh(twice) ** 2
    elliptic = np.mean((1 - (modulus * np.sin(angles)) ** 2) ** -0.5)
    exact = (1 + (2 * math.tanh(twice) ** 2 - 1) * elliptic) / math.tanh(twice) / 2
    spins = np.array(ising.lattice(musik.run(ising.build(size=64, block=4, temperature=4.0), until=25)))
    bonds = np.hstack([turned * np.roll(turned, 1, axis=0) for turned in (spins, spins.T)])
    assert (bonds[::4].mean(), bonds[2::4].mean()) == pytest.approx((exact, exact), abs=0.07)  # three sigma
    assert abs(spins.mean()) < 0.1


def test_every_clock_rings_at_rate_one():
    # With no coupling, a spin is still sure to be up only if its clock has not yet rung.
    history = ising.magnetization(musik.run(ising.build(size=128, block=16, temperature=math.inf), until=3))
    assert history == pytest.approx([1, math.exp(-1), math.exp(-2)], abs=0.025)


@pytest.mark.parametrize("options", [{"sync": "conservative"}, {}, {"saving": "copy"}, {"saving": "periodic"}])
def test_ranks_change_nothing(options):
    model = ising.build(size=18, block=6, temperature=3.0)
    result = musik.run(model, until=6, ranks=3, transport="simulated", chaos=1, **options)
    assert answer(result) == answer(musik.run(model, until=6))
    assert (result.stats.rolled_back > 0) == ("sync" not in options)


@pytest.mark.mpi
def test_two_real_ranks_change_nothing():
    model = ising.build(size=32, block=8)
    assert answer(musik.run(model, until=6, ranks=2)) == answer(musik.run(model, until=6))


def test_summary_and_picture(tmp_path):
    result = musik.run(ising.build(size=8, block=8, temperature=0.5), until=4)
    assert ising.summary(result, temperature=0.5).endswith("0.5: 1.0000 (Onsager: 1.0000)")
    ising.draw(result, tmp_path / "ising.png", size=8, temperature=0.5)
    assert (tmp_path / "ising.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("parameters", [{"size": 100}, {"block": 0}, {"temperature": 0.0}])
def test_bad_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        ising.build(**parameters)
