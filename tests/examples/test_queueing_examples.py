"""The examples ping, jackson and jackson_simpy, against their known answers."""

import numpy as np
import pytest

import musik
from musik.examples import jackson, jackson_simpy, ping
from musik.examples.jackson.network import Network
from musik.examples.jackson_simpy.plain import run_uncut

SEVERAL = [
    {"ranks": 2, "transport": "simulated", "chaos": 1, "sync": "conservative"},
    {"ranks": 3, "transport": "simulated", "chaos": 2, "sync": "optimistic", "placement": "round_robin"},
    pytest.param({"ranks": 2, "sync": "optimistic"}, marks=pytest.mark.mpi),
]


@pytest.mark.parametrize("options", [{}, *SEVERAL])
def test_ping(options):
    result = musik.run(ping.build(delay=0.5), 10.25, **options)
    assert result.records("hit") == [{"time": k / 2, "process": k % 2, "number": k} for k in range(21)]
    assert result.values == {0: 11, 1: 10}


@pytest.mark.parametrize("stations", [1, 2, 8, 21])
def test_traffic_equations_against_a_linear_solver(stations):
    network = Network(stations, load=0.8, transit=1.0)
    routing = sum(0.375 * np.roll(np.eye(stations), hop, axis=0) for hop in (1, 2))
    rates = np.linalg.solve(np.eye(stations) - routing, [network.new_job_rate(i) for i in range(stations)])
    assert network.throughputs() == pytest.approx(rates, rel=1e-9)
    assert max(rates) < 1


def test_both_networks_obey_jacksons_formulas():
    network, until = Network(8, load=0.5, transit=5.0), 20_000
    generators = list(musik.run(jackson.build(stations=8, load=0.5), until).values.values())
    for tallies in (generators, run_uncut(network, 1, until)):
        # About three standard errors, for some 10,000 visits to a station.
        assert [tally.served / until for tally in tallies] == pytest.approx(network.throughputs(), rel=0.04)
        assert [tally.mean_time for tally in tallies] == pytest.approx(network.mean_times(), rel=0.12)


@pytest.mark.parametrize("options", SEVERAL)
def test_jackson_is_the_same_on_several_ranks(options):
    expected = musik.run(jackson.build(), 200).values
    assert min(tally.served for tally in expected.values()) > 50
    assert musik.run(jackson.build(), 200, **options).values == expected


@pytest.mark.parametrize("options", [{}, *SEVERAL])
def test_cut_simpy_model_equals_the_uncut_run(options):
    check_cut(4, 5.0, options)


@pytest.mark.parametrize(("parts", "transit"), [(1, 5.0), (3, 0.3), (10, 0.0)])
def test_any_cut_and_any_transit_time(parts, transit):
    check_cut(parts, transit, SEVERAL[0])


def check_cut(parts, transit, options):
    result = musik.run(jackson_simpy.build(stations=10, parts=parts, transit=transit, seed=3), 200, **options)
    uncut = run_uncut(Network(10, 0.6, transit), 3, 200)
    assert min(tally.served for tally in uncut) > 50
    assert [tally for part in range(parts) for tally in result.values[part]["tallies"]] == uncut


@pytest.mark.parametrize(
    ("example", "parameters", "says"),
    [
        (ping, {"delay": 2.0}, "ping hit the ball 13 times, and pong 12"),
        (jackson, {"stations": 5, "seed": 2}, "served at 5 stations"),
        (jackson_simpy, {"stations": 5, "parts": 2, "seed": 2}, "5 of 5 stations agree exactly"),
    ],
)
def test_summary_and_picture(example, parameters, says, tmp_path):
    result = musik.run(example.build(**parameters), 50)
    assert says in example.summary(result, **parameters)
    example.draw(result, tmp_path / "picture.png", **parameters)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_summary_notices_a_disagreement():
    result = musik.run(jackson_simpy.build(seed=1), 50)
    assert "\n0 of 16 stations agree" in jackson_simpy.summary(result, seed=2)


@pytest.mark.parametrize(
    ("example", "name", "value"),
    [
        (ping, "delay", 0.0),
        (jackson, "stations", 0),
        (jackson, "load", 0.9),
        (jackson, "transit", -1.0),
        (jackson_simpy, "parts", 17),
    ],
)
def test_bad_parameter(example, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        example.build(**{name: value})
