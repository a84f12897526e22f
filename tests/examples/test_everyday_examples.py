"""The examples exchange and workshop, against their known answers."""

import itertools
import math

import pytest
from tiny import simulated

import musik
from musik.examples import exchange, workshop

both = pytest.mark.parametrize("example", [exchange, workshop], ids=["exchange", "workshop"])


def erlang(trunks, traffic):
    """The last term of a truncated Poisson distribution."""
    terms = [traffic**busy / math.factorial(busy) for busy in range(trunks + 1)]
    return terms[-1] / sum(terms)


def test_the_recursion_gives_erlangs_formula():
    for trunks, traffic in itertools.product((0, 1, 6, 40), (0.5, 8.0, 30.0)):
        assert exchange.erlang_loss(trunks, traffic) == pytest.approx(erlang(trunks, traffic))


def test_exchanges_lose_the_calls_that_erlang_says():
    until, signalling = 6000, 0.5  # so slow that signals hold a trunk for a quarter of its busy time
    counts = musik.run(exchange.build(exchanges=3, trunks=1, traffic=2.0, signalling=signalling), until).values
    for number, count in counts.items():
        offered = count["carried"] + count["lost"]
        assert offered == pytest.approx(until * 2.0 / (3 + 2 * signalling), rel=0.06)
        assert count["lost"] / offered == pytest.approx(erlang(1 + number, 2.0), abs=0.03)  # three standard errors
    unheard = sum(count["lost"] - count["busy_tones"] for count in counts.values())
    assert 0 <= unheard <= 4  # those on their way


def product_form(bays, pallets, rework, conveyor):
    """The mean time for a job, and for a visit to each stage, from the chance of every state (Gordon and Newell)."""
    visits = [1, 1, 1 / (1 - rework), 1 / (1 - rework)]
    demands = [count * minutes / bays for count, minutes in zip(visits, (1.0, 1.4, 0.9, 0.5), strict=True)] * bays
    travel, weights = conveyor * sum(visits), {}
    for queues in itertools.product(range(pallets + 1), repeat=len(demands)):
        if (moving := pallets - sum(queues)) >= 0:
            weights[queues] = math.prod(map(pow, demands, queues)) * travel**moving / math.factorial(moving)
    total = sum(weights.values())
    throughput = sum(weight for queues, weight in weights.items() if queues[0]) / total / demands[0]
    lengths = [sum(queues[stage] * weight for queues, weight in weights.items()) / total for stage in range(4)]
    return pallets / throughput, [lengths[stage] * bays / (throughput * visits[stage]) for stage in range(4)]


@pytest.mark.parametrize("parameters", [(1, 1, 0.0, 0.0), (1, 7, 0.5, 2.0), (2, 3, 0.2, 0.5)])
def test_mean_value_analysis_agrees_with_the_product_form(parameters):
    (lead_time, stays), forecast = product_form(*parameters), workshop.forecast(*parameters)
    assert [forecast.lead_time, *forecast.stays.values()] == pytest.approx([lead_time, *stays])


def test_the_workshop_obeys_the_product_form():
    parameters, until = (2, 3, 0.3, 0.25), 10_000
    lead_time, stays = product_form(*parameters)
    monitors = musik.run(workshop.build(*parameters), until).monitors
    # About three standard errors, for some 2,000 visits to a machine.
    assert [monitors["stay"][machine].mean for machine in range(8)] == pytest.approx(stays * 2, rel=0.08)
    assert monitors["lead time"].mean == pytest.approx(lead_time, rel=0.03)
    assert monitors["lead time"].count / until == pytest.approx(3 / lead_time, rel=0.03)
    assert monitors["reworked"].mean == pytest.approx(0.3, abs=0.025)


@both
@pytest.mark.parametrize("options", [simulated(), pytest.param({"ranks": 2}, marks=pytest.mark.mpi)])
def test_several_ranks_give_the_results_of_one(example, options):
    alone, several = musik.run(example.build(), 10), musik.run(example.build(), 10, **options)
    assert (several.values, several.stats.committed) == (alone.values, alone.stats.committed)
    assert several.monitors == alone.monitors and (alone.values or alone.monitors)
    assert several.stats.remote_sent > 50
    assert (several.stats.rolled_back > 0) == ("sync" in options)


@pytest.mark.parametrize(
    ("example", "parameters", "says"),
    [
        (exchange, {"exchanges": 2, "trunks": 0, "traffic": 1.0, "seed": 2}, "75.00% by Erlang's formula"),
        (workshop, {"bays": 1, "pallets": 1, "rework": 0.0, "seed": 2}, "5.80 by mean value analysis"),
    ],
)
def test_summary_and_picture(example, parameters, says, tmp_path):
    assert "nan" in example.summary(musik.run(example.build(**parameters), 0), **parameters)
    result = musik.run(example.build(**parameters), 50)
    assert says in example.summary(result, **parameters)
    example.draw(result, tmp_path / "picture.png", **parameters)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("example", "name", "value"),
    [
        (exchange, "exchanges", 1),
        (exchange, "trunks", -1),
        (exchange, "traffic", 0.0),
        (exchange, "signalling", math.nan),
        (workshop, "bays", 0),
        (workshop, "pallets", 0),
        (workshop, "rework", 1.0),
        (workshop, "conveyor", -1.0),
    ],
)
def test_bad_parameter(example, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        example.build(**{name: value})
