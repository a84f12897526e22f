"""The predators example, against its point of balance and its two limiting cases."""

import math
from statistics import fmean

import pytest

import musik
from musik.examples import predators


def test_populations_settle_where_a_predator_leaves_one_cub():
    result = musik.run(predators.build(meadows=4, capacity=500, stocked=0.31, founders=85), until=60)
    _, prey, hunters = predators.populations(result)
    assert (fmean(prey[40:]), fmean(hunters[40:])) == pytest.approx(predators.balance(4, 500), rel=0.05)


def test_prey_alone_grow_logistically():
    result = musik.run(predators.build(capacity=1000, stocked=0.1, founders=0), until=6)
    times, prey, _ = predators.populations(result)
    assert prey == pytest.approx([16_000 / (1 + 9 * math.exp(-time)) for time in times], rel=0.05)


def test_predators_alone_starve_and_hunt_no_more():
    model = predators.build(meadows=2, stocked=0.0, founders=50)
    with musik.Simulation(model) as simulation:
        starved = simulation.run(2.5)
        later = simulation.run(5.0)
    hunters = predators.populations(starved)[2]
    assert (max(hunters[4:6]) > 85, hunters[-1]) == (True, 0)
    assert later.stats.committed - starved.stats.committed == 2 * 10  # the censuses


@pytest.mark.parametrize("sync", ["conservative", "optimistic"])
@pytest.mark.parametrize(
    "options",
    [{"ranks": 3, "transport": "simulated", "chaos": 1}, pytest.param({"ranks": 2}, marks=pytest.mark.mpi)],
    ids=["simulated", "mpi"],
)
def test_ranks_change_nothing(sync, options):
    model = predators.build(meadows=4, capacity=100, founders=8)
    alone, result = musik.run(model, until=6), musik.run(model, until=6, sync=sync, **options)
    assert result.records("census") == alone.records("census")
    assert result.stats.committed == alone.stats.committed
    assert max(predators.populations(alone)[2]) > 4 * 8
    if "chaos" in options:
        assert (result.stats.rolled_back > 0) == (sync == "optimistic")


def test_summary_and_picture(tmp_path):
    result = musik.run(predators.build(meadows=2, stocked=1.0, founders=0), until=1)
    assert predators.summary(result, meadows=2).startswith("Prey: 800 on average (in balance: 251)\nPredators: 0 ")
    predators.draw(result, tmp_path / "predators.png", meadows=2, founders=0)
    assert (tmp_path / "predators.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("parameters", [{"meadows": 0}, {"stocked": 1.5}, {"founders": -1}])
def test_bad_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        predators.build(**parameters)
