import itertools
import math
from collections import Counter

import networkx
import pytest
from PIL import Image

import musik
from musik import devs
from musik.examples import fire, life, watershed


def test_life_follows_conways_rules():
    result = musik.run(life.build(rows=20, columns=44, animated=True), 4001)
    cells = set(itertools.product(range(20), range(44)))
    seen = [{cell for cell in cells if grid[cell]} for _, grid in devs.history(result)]
    assert (len(seen), len(seen[0]), len(seen[30])) == (41, 36, 41)  # the gun makes a glider every 30 generations
    for alive, following in itertools.pairwise(seen):
        near = Counter((r + i, c + j) for r, c in alive for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j)
        assert following == {cell for cell in cells if near[cell] == 3 or (near[cell] == 2 and cell in alive)}


@pytest.mark.parametrize("parallel", [False, True])
def test_fire_ignites_at_the_shortest_path_times(parallel, speculative):
    cells = list(itertools.product(range(20), repeat=2))
    land = {(r, c) for r, c in cells if not (8 <= r <= 10 and 8 <= c <= 14)}
    graph = networkx.DiGraph()
    for (r, c), ((i, j), rate) in itertools.product(land, fire.RATES.items()):
        graph.add_edge((r + i, c + j), (r, c), weight=(21.552615 if i and j else 15.24) / rate)
    shortest = networkx.single_source_dijkstra_path_length(graph, (16, 4))
    result = musik.run(fire.build(size=20), **(speculative if parallel else {}))
    assert devs.grids(result)["top"].values == pytest.approx([shortest.get(cell, math.inf) for cell in cells])
    assert (result.stats.rolled_back > 0) == parallel


def test_the_watershed_keeps_all_its_rain_and_runs_downhill():
    values = devs.grids(musik.run(watershed.build(size=16), 20_001))["watershed"].values
    water, ground = values[::2], values[1::2]
    assert sum(water) / len(water) == pytest.approx(20 * 0.125)
    assert min(water) >= 0
    assert water[ground.index(min(ground))] > 10 * water[ground.index(max(ground))]


@pytest.mark.parametrize(
    ("example", "parameters", "words"),
    [(life, {}, "36 of 3,072 cells"), (fire, {"size": 10}, "1 cells"), (watershed, {"size": 10}, "0.000 mm")],
)
def test_summaries_and_pictures(example, parameters, words, tmp_path):
    assert words in example.summary(musik.run(example.build(**parameters), 1), **parameters)
    example.draw(musik.run(example.build(**parameters), 2001), tmp_path / "a.png", **parameters)
    with Image.open(tmp_path / "a.png") as picture:
        assert len(picture.getcolors(10**6)) > 1


def test_a_long_run_is_animated_at_even_intervals(tmp_path):
    space = devs.CellSpace([1], [[0]], lambda cell: (cell.value + 1, 1))
    devs.animate(musik.run(devs.build(space, trace=True), 100), tmp_path / "a.gif", frames=12)
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 12
    with pytest.raises(ValueError, match="trace=True"):
        devs.animate(musik.run(devs.build(space), 100), tmp_path / "a.gif")
