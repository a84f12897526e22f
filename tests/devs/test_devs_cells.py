import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik
from musik import devs


def plain_run(shape, offsets, rule, initial, wrapped, inertial, until):
    """Cell-DEVS with one list of pending outputs. Gives the values after each time at which there was an output."""
    cells = list(itertools.product(*map(range, shape)))

    def neighbours(cell):
        places = [[a + b for a, b in zip(cell, offset, strict=True)] for offset in offsets]
        return [tuple(a % n if wrapped else a for a, n in zip(place, shape, strict=True)) for place in places]

    values = {cell: initial(cell) for cell in cells}
    accepted, pending, seen = dict(values), [(0, cell, values[cell]) for cell in cells], {}
    while pending and (now := min(entry[0] for entry in pending)) < until:
        due = {cell: value for time, cell, value in pending if time == now}
        pending = [entry for entry in pending if entry[0] != now]
        values |= due
        seen[now] = list(values.values())
        for cell in cells:
            if not due.keys().isdisjoint(neighbours(cell)):
                value, delay = rule(cell, values[cell], [values.get(other, -1) for other in neighbours(cell)])
                if value != (accepted if inertial else values)[cell]:
                    accepted[cell] = value
                    pending = [entry for entry in pending if not (inertial and entry[1] == cell)]
                    pending.append((now + delay, cell, value))
    return seen


def scramble(position, own, near):
    mix = sum(position) + sum(weight * value for weight, value in enumerate(near, 2))
    value = mix % 5
    return value, 0 if value == 4 else 1 + mix % 3  # only one value comes at once, so time cannot stand still


def scrambling(cell):
    return scramble(cell.position, cell.value, cell.neighbours)


def stripes(position):
    return sum(position) % 3


def trajectory(result, space=None):
    return {time: grid.values for time, grid in devs.history(result, space)}


@st.composite
def geometries(draw):
    axes = draw(st.integers(1, 3))
    shape = draw(st.tuples(*[st.integers(1, [9, 5, 3][axes - 1])] * axes))
    return shape, draw(st.lists(st.tuples(*[st.integers(-3, 3)] * axes), min_size=1, max_size=5, unique=True))


@settings(max_examples=120, derandomize=True, deadline=None)
@given(geometries(), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([1, 2, 6, 1000]))
def test_any_space_in_any_grouping_matches_a_plain_simulator(geometry, wrapped, inertial, coupled, block):
    shape, offsets = geometry
    delay = "inertial" if inertial else "transport"
    options = {"initial": stripes, "wrapped": wrapped, "outside": -1, "delay": delay, "block": block}
    space = devs.CellSpace(shape, offsets, scrambling, outputs=["out"], **options)
    if coupled:
        space.connect(((0,) * len(shape), "out"), "out")
    result = musik.run(devs.build(space, trace=True), 9)
    assert trajectory(result) == plain_run(shape, offsets, scramble, stripes, wrapped, inertial, 9)


def gambling(cell):
    cell.state += 1
    if cell.position[0] != cell.position[1]:
        cell.warn("off the diagonal")
    elif cell.rng.random() < 0.2:
        cell.send("alarm", cell.state)
    return (sum(cell.neighbours) + cell.rng.randrange(3)) % 4, cell.rng.choice([1, 2, 3])


def casino(delay, block):
    options = {"state": 0, "wrapped": True, "delay": delay, "block": block, "outputs": ["out"]}
    space = devs.CellSpace((6, 6), devs.von_neumann(), gambling, **options)
    for i in range(6):
        space.connect(((i, i), "alarm"), "out")
    return devs.build(space, seed=5, trace=True)


def observed(result):
    return trajectory(result), result.records("output"), devs.grids(result)


@pytest.mark.parametrize("delay", ["transport", "inertial"])
def test_draws_state_and_outputs_depend_on_neither_grouping_nor_rollback(delay, speculative):
    expected = observed(musik.run(casino(delay, 1), 15))
    assert len(expected[1]) > 5
    assert "off the diagonal" in expected[2]["top"].warnings[0]
    assert observed(musik.run(casino(delay, 100), 15)) == expected
    parallel = musik.run(casino(delay, 4), 15, **speculative)
    assert parallel.stats.rolled_back > 0
    assert observed(parallel) == expected


def test_each_cell_and_seed_has_its_own_stream():
    space = devs.CellSpace((4, 4), [(0, 0)], lambda cell: (cell.rng.random(), 1))
    runs = [trajectory(musik.run(devs.build(space, seed=seed, trace=True), 3)) for seed in (1, 2)]
    assert len({value for run in runs for time in (1, 2) for value in run[time]}) == 64


def test_a_run_can_be_paused_moved_and_saved(tmp_path):
    options = {"ranks": 2, "transport": "simulated"}
    with musik.Simulation(casino("inertial", 9), **options) as simulation:
        simulation.run(5)
        simulation.migrate(1, 1)
        simulation.run(8)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert observed(simulation.run(15)) == observed(musik.run(casino("inertial", 9), 15))


@pytest.mark.parametrize(
    ("second", "transport", "inertial"),
    [(2, [(40, 1), (50, 2)], [(50, 2)]), (1, [(40, 1), (50, 1)], [(40, 1)]), (7, [(40, 1)], [(50, 7)])],
)
def test_transport_compares_with_the_value_and_inertial_with_the_last_result(second, transport, inertial):
    for delay, expected in (("transport", transport), ("inertial", inertial)):
        options = {"initial": 7, "delay": delay, "input_delay": 30, "inputs": ["in"], "outputs": ["out"]}
        space = devs.CellSpace([1], [[0]], lambda cell: None, **options)
        space.connect("in", ((0,), "in"))
        space.connect(((0,), "out"), "out")
        result = musik.run(devs.build(space, inputs=[(10, "in", 1), (20, "in", second)]))
        assert [(row["time"], row["value"]) for row in result.records("output")] == [(0, 7), *expected]


class Echo(devs.Atomic):
    inputs, outputs = ["in"], ["out"]
    heard = None

    def time_advance(self):
        return math.inf if self.heard is None else 2

    def external(self, elapsed, bag):
        self.heard = bag["in"][0]

    def output(self):
        return {"out": [self.heard + 10]}

    def internal(self):
        self.heard = None


def test_an_input_shares_a_round_with_neighbours_and_its_rule_replaces_the_usual_one():
    top = devs.Coupled()
    rule = lambda cell: (5, 2) if cell.position == (0,) and cell.now == 0 else None  # noqa: E731
    space = top.add("s", devs.CellSpace([2], devs.moore(1), rule, inputs=["in"], outputs=["out"]))
    space.connect(((1,), "out"), "out")
    space.connect("in", ((1,), "side"))
    space.on_input((1,), "side", lambda cell: ((cell[-1], cell.received("side"), *cell.bag), 1))
    top.add("echo", Echo())
    top.connect("s.out", "echo.in")
    top.connect("echo.out", "s.in")
    assert devs.grids(musik.run(devs.build(top), 4))["s"].values == [5, (5, 10, ("side", 10))]


def test_the_later_of_two_zones_wins():
    zones = [devs.Zone((0, 0), (1, 1), lambda cell: (2, 1)), devs.Zone((1, 1), (1, 2), lambda cell: (3, 1))]
    space = devs.CellSpace((2, 3), [(0, 0)], lambda cell: (1, 1), zones=zones, block=2)
    assert devs.grids(musik.run(devs.build(space)))["top"].values == [2, 2, 1, 2, 3, 3]


@pytest.mark.parametrize(("quantum", "last"), [(0, 1.999), (0.1, 1.9375), (0.25, 1.75), (1, 1.0)])
def test_a_quantum_drops_changes_that_cross_no_multiple_of_it(quantum, last):
    space = devs.CellSpace([1], [[0]], lambda cell: (min((cell.value + 2) / 2, 1.999), 1), quantum=quantum)
    assert devs.grids(musik.run(devs.build(space)))["top"][0] == last


def test_the_least_delay_is_lookahead():
    def rounds(least_delay):
        rule = lambda cell: (cell.value + 1, 10 + cell.position[0] / 8)  # noqa: E731
        model = devs.build(devs.CellSpace([16], [[0]], rule, least_delay=least_delay, block=8))
        return musik.run(model, 200, ranks=2, transport="simulated", sync="conservative").stats.lbts_rounds

    assert rounds(10) < rounds(0) / 3


def test_a_partition_decides_the_ranks_and_not_the_results():
    space = devs.CellSpace((4, 6), devs.moore(), scrambling, initial=stripes, outside=-1)
    parts = [
        devs.Part(1, "top", (0, 0), (3, 0)),
        devs.Part(0, "top", (0, 1), (2, 5)),
        devs.Part(2, "top", (3, 1), (3, 5)),
    ]
    model = devs.build(space, partition=parts)
    result = musik.run(model, 9, ranks=3, transport="simulated")
    assert devs.grids(result) == devs.grids(musik.run(devs.build(space), 9))
    sizes = [0, 0, 0]
    for process, piece in result.values.items():
        sizes[model.placement(process, 3)] += len(piece.values)
    assert sizes == [15, 4, 5]
    with pytest.raises(ValueError, match="is for 3 ranks"):
        musik.run(model, 9, ranks=2, transport="simulated")
    with pytest.raises(ValueError, match=r"leaves out cell \(3, 1\) of top"):
        devs.build(space, partition=parts[:2])
    with pytest.raises(ValueError, match=r"puts cell \(3, 5\) of top on ranks 2 and 0"):
        devs.build(space, partition=[*parts, devs.Part(0, "top", (3, 5))])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda cell: (1 - cell.value, 0.5), "delay of 0.5; the least_delay is 1"),
        (lambda cell: (1, math.nan), "delay of nan"),
        (lambda cell: 1, r"must give \(value, delay\)"),
        (lambda cell: ([1], 1), "use a tuple"),
        (lambda cell: (cell[1, 1], 1), r"\(1, 1\) is not in the neighbourhood"),
        (lambda cell: cell.send("alarm", 1), "'alarm' is not connected"),
    ],
)
def test_a_bad_rule_is_reported_with_its_cell(rule, message):
    with pytest.raises(musik.ModelError, match=message) as caught:
        musik.run(devs.build(devs.CellSpace((2, 2), [(0, 0)], rule, least_delay=1)), 5)
    caught.match(r"cell \(0, 0\) of top")


def test_cells_that_never_let_time_pass_are_reported():
    top = devs.Coupled()
    top.add("blinker", devs.CellSpace((2, 2), [(0, 0)], lambda cell: (1 - cell.value, 0)))
    with pytest.raises(musik.ModelError, match="still active: blinker"):
        musik.run(devs.build(top, max_rounds=20))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": (10**6, 10**6)}, "over the limit of 5,000,000 cells"),
        ({"shape": (0, 3)}, "at least 1 cell"),
        ({"shape": (2.5, 3)}, "whole numbers"),
        ({"neighbourhood": [(0, 0, 0)]}, "each of the 2 axes"),
        ({"neighbourhood": []}, "1 to 4,096 offsets"),
        ({"delay": "slow"}, '"transport" or "inertial"'),
        ({"quantum": -1}, "quantum is -1"),
        ({"block": 0}, "at least 1"),
        ({"zones": [((0, 0), (3, 3), scrambling)]}, r"no cell \(3, 3\)"),
    ],
)
def test_a_bad_space_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        devs.CellSpace(**{"shape": (3, 3), "neighbourhood": devs.moore(), "rule": scrambling} | change)
