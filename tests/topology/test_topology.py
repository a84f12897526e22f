"""Grids and graphs, against networkx and NumPy."""

import inspect
import pickle
import random
import subprocess
import sys
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import simulated

import musik
from musik import Graph, Grid

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
shapes = st.lists(st.integers(1, 5), min_size=1, max_size=3).map(tuple)


def cut(topology, ranks):
    where = [topology.placement(i, ranks) for i in range(len(topology))]
    return sum(where[a] != where[b] for a in range(len(topology)) for b in topology.neighbours(a) if a < b)


def loads(topology, ranks):
    return Counter(topology.placement(i, ranks) for i in range(len(topology)))


@seeded
@given(shapes, st.booleans(), st.booleans())
def test_a_grid_is_a_product_of_paths_or_cycles(shape, torus, diagonal):
    line = nx.cycle_graph if torus else nx.path_graph
    product = nx.strong_product if diagonal else nx.cartesian_product
    expected = nx.empty_graph([()])
    for length in shape:
        expected = nx.relabel_nodes(product(expected, line(length)), lambda node: (*node[0], node[1]))
    grid = Grid(*shape, torus=torus, diagonal=diagonal)
    assert len(grid) == len(expected)
    for i, here in enumerate(np.ndindex(shape)):
        assert (grid.coordinates(i), grid.id(here)) == (here, i)
        assert [grid.coordinates(j) for j in grid.neighbours(i)] == sorted(set(expected[here]) - {here})


def test_an_offset_wraps_on_a_torus_and_falls_off_a_grid():
    assert Grid(3, 4, torus=True).neighbour(0, (-1, -1)) == Grid(3, 4, torus=True).id((-1, 7)) == 11
    assert Grid(3, 4).neighbour(3, (0, 1)) is None
    assert Grid(3, 4).neighbour(3, (2, -3)) == 8


@pytest.mark.parametrize(
    ("grid", "ranks", "fewest"),
    [
        (Grid(12, 12), 4, 24),
        (Grid(12, 12), 9, 48),
        (Grid(4, 40), 4, 12),
        (Grid(6, 6, 6), 8, 108),
        (Grid(8, 12, torus=True), 4, 32),
        (Grid(5, 7), 2, 6),
    ],
)
def test_a_grid_is_cut_where_it_is_thin(grid, ranks, fewest):
    assert cut(grid, ranks) == fewest


@seeded
@given(st.lists(st.integers(1, 11), min_size=1, max_size=3), st.integers(1, 16))
def test_every_rank_gets_a_fair_share_of_a_grid(shape, ranks):
    grid = Grid(*shape)
    shares = loads(grid, ranks)
    assert set(shares) <= set(range(ranks))
    assert len(shares) == min(ranks, len(grid))
    assert max(shares.values()) <= 1.1 * np.ceil(len(grid) / ranks)


def test_a_huge_grid_needs_no_table():
    grid = Grid(10**6, 10**6, 10**6)
    assert grid.placement(len(grid) - 1, 4096) == 4095
    assert grid.neighbours(0) == (1, 10**6, 10**12)


@pytest.mark.parametrize("side", [2**26, 2**26 + 1, 2**31, 2**32, 10**30])
def test_a_grid_may_outgrow_a_machine_word(side):
    grid, last = Grid(side, side, torus=True), side * side - 1
    assert (grid.coordinates(last), grid.id((-1, -1)), grid.neighbour(0, (-1, -1))) == ((side - 1,) * 2, last, last)
    assert grid.neighbours(0) == (1, side - 1, side, last + 1 - side)
    assert [grid.placement(node, 4096) for node in (0, last)] == [0, 4095]


@seeded
@given(shapes, st.booleans(), st.data())
def test_an_offset_of_any_size_leads_where_numpy_says(shape, torus, data):
    grid, steps = Grid(*shape, torus=torus), st.integers(-6, 6) | st.sampled_from([2**52, -(2**52), 2**63, -(3**50)])
    offset = data.draw(st.tuples(*[steps] * len(shape)))
    for node, here in enumerate(np.ndindex(shape)):
        there = [a + b for a, b in zip(here, offset, strict=True)]
        wrapped = [position % length for position, length in zip(there, shape, strict=True)]
        expected = np.ravel_multi_index(wrapped, shape) if torus or wrapped == there else None
        assert grid.neighbour(node, offset) == grid.neighbour(node, list(offset)) == expected


@seeded
@given(shapes, st.booleans(), st.booleans(), st.integers(1, 12))
def test_numpy_integers_get_the_same_answers(shape, torus, diagonal, ranks):
    grid = Grid(*shape, torus=torus, diagonal=diagonal)

    def answers(node, vector):
        moves = grid.id(vector(grid.coordinates(node))), grid.neighbour(node, vector([-1] * len(shape)))
        return repr((grid.coordinates(node), grid.neighbours(node), grid.placement(node, ranks), moves))

    for node in range(len(grid)):
        assert answers(node, tuple) == answers(np.int64(node), np.array)


def test_a_subclass_that_moves_the_nodes_moves_their_neighbours_and_ranks():
    class Mirror(Grid):
        def coordinates(self, id):
            return super().coordinates(len(self) - 1 - id)

    class Named(Grid):
        name = "town"

    assert (Mirror(6).neighbour(0, (-1,)), Mirror(6).neighbours(0), Mirror(6).placement(0, 2)) == (4, (4,), 1)
    assert (Named(6).neighbour(0, (1,)), Named(6).neighbours(0), Named(6).placement(0, 2)) == (1, (1,), 0)


def test_a_topology_is_an_ordinary_object_in_either_form():
    assert inspect.getfile(Grid).endswith(".py") != musik.COMPILED
    grid, graph = Grid(3, 4), Graph([(0, 1)])
    assert vars(grid) == {"shape": (3, 4), "torus": False, "diagonal": False, "_size": 12}
    assert list(inspect.signature(Grid).parameters) == ["shape", "torus", "diagonal"]
    for topology in grid, graph:
        assert list(inspect.signature(topology.placement).parameters) == ["id", "ranks"]
        assert pickle.loads(pickle.dumps(topology.placement))(id=len(topology) - 1, ranks=2) == 1


class Walker(musik.SimProcess):
    lookahead = 0.1

    def __init__(self, grid):
        self.grid, self.around, self.visits = grid, grid.neighbours, 0

    def init(self):
        self.send(self.id, self.rng.random())

    def execute(self, event):
        self.visits += 1
        self.send(self.rng.choice(self.around(self.id)), 0.1 + self.rng.random())

    def result(self):
        return self.visits, self.around.__self__ is self.grid


def test_a_grid_and_its_methods_survive_rollback_and_a_checkpoint(tmp_path):
    grid, model = Grid(2, 3), musik.Model()
    model.add_many(len(grid), lambda _: Walker(grid))
    model.placement = grid.placement
    with musik.Simulation(model, **simulated(placement=None)) as simulation:
        assert simulation.run(10).stats.rolled_back > 0
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        assert simulation.run(20).values == musik.run(model, 20).values


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_has_the_neighbours_of_its_source(directed):
    source = nx.gnm_random_graph(30, 40, seed=1, directed=directed)
    for graph in Graph(source), Graph(np.array(source.edges), nodes=range(30), directed=directed):
        assert [graph.neighbours(i) for i in range(len(graph))] == [tuple(sorted(source[i])) for i in range(30)]


def test_labels_and_coordinates():
    graph = Graph([("Oslo", "Bern"), ("Bern", "Oslo")], nodes=["Apia"], positions={"Oslo": (10.7, 59.9)})
    assert [graph.label(i) for i in range(3)] == ["Apia", "Bern", "Oslo"]
    assert graph.neighbours(graph.id("Oslo")) == (1,)
    assert graph.coordinates(2) == (10.7, 59.9)
    assert Graph([("hub", 7)]).label(0) == "hub"
    source = nx.random_geometric_graph(5, 0.5, seed=1)
    assert Graph(source).coordinates(3) == tuple(source.nodes[3]["pos"])


def shuffled_caves():
    """Four cliques of ten in a ring, numbered so that no run of ids follows them."""
    order = random.Random(1).sample(range(40), 40)
    return [(order[a], order[b]) for a, b in nx.ring_of_cliques(4, 10).edges]


def test_a_graph_is_cut_between_its_communities():
    graph = Graph(shuffled_caves())
    assert (cut(graph, 1), cut(graph, 2), cut(graph, 4)) == (0, 2, 4)
    assert loads(graph, 4) == dict.fromkeys(range(4), 10)
    one_way = Graph([*shuffled_caves(), (0, 0)], directed=True)
    assert all(one_way.placement(i, 4) == graph.placement(i, 4) for i in range(40))


@pytest.mark.parametrize("source", [nx.empty_graph(12), nx.star_graph(11), nx.path_graph(12)])
@pytest.mark.parametrize("ranks", [3, 11, 12, 50])
def test_awkward_graphs_are_shared_out_quietly(source, ranks, capfd):
    shares = loads(Graph(source), ranks)
    assert set(shares) <= set(range(ranks))
    assert max(shares.values()) <= np.ceil(12 / ranks) + 1
    assert capfd.readouterr() == ("", "")


def test_another_interpreter_finds_the_same_partition():
    graph = Graph(nx.relabel_nodes(nx.gnm_random_graph(300, 900, seed=1), str))
    script = "import pickle, sys; g = pickle.load(sys.stdin.buffer); print([g.placement(i, 5) for i in range(300)])"
    other = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(graph), capture_output=True, check=True)
    graph.placement(0, 3)
    assert other.stdout.decode().strip() == str([graph.placement(i, 5) for i in range(300)])


def test_a_missing_partitioner_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.raises(ModuleNotFoundError, match="`partition` extra"):
        Graph(shuffled_caves()).placement(0, 2)


@pytest.mark.parametrize(
    ("misuse", "error", "words"),
    [
        (Grid, ValueError, "each axis"),
        (lambda: Grid(3, 0), ValueError, "1 or more"),
        (lambda: Grid((3, 4)), ValueError, r"as in Grid\(3, 4\)"),
        (lambda: Grid(2.5), ValueError, "whole length"),
        (lambda: Grid(3).neighbours(-1), IndexError, "id -1 is not in"),
        (lambda: Grid(3).placement(3, 2), IndexError, "adding them to the model first"),
        (lambda: Grid(3).placement(0, 0), ValueError, "0 ranks"),
        (lambda: Grid(3, 3).id((1, 3)), IndexError, "outside"),
        (lambda: Grid(3, 3).neighbour(0, (1,)), ValueError, "each axis"),
        (lambda: Graph([(0, 1, 2.5, 3)]), ValueError, "or has a weight"),
        (lambda: Graph(["ab"]), ValueError, "pair of node labels"),
        (lambda: Graph(nx.path_graph(2), directed=True), ValueError, "DiGraph"),
        (lambda: Graph([(0, 1)]).id(2), KeyError, "no node 2"),
        (lambda: Graph([(0, 1)]).neighbours(-1), IndexError, "id -1 is not in"),
        (lambda: Graph([(0, 1)]).coordinates(0), ValueError, "`positions`"),
    ],
)
def test_misuse_is_named(misuse, error, words):
    with pytest.raises(error, match=words):
        misuse()


class Greeter(musik.SimProcess):
    def __init__(self, neighbours):
        self.neighbours = neighbours

    def init(self):
        for other in self.neighbours:
            self.send(other, 1.0)

    def execute(self, event):
        pass


@pytest.mark.parametrize(("topology", "edges_cut"), [(Grid(4, 40), 12), (Graph(shuffled_caves()), 4)])
def test_only_cut_edges_carry_remote_events(topology, edges_cut):
    model = musik.Model()
    model.add_many(len(topology), lambda i: Greeter(topology.neighbours(i)))
    model.placement = topology.placement
    model.declare_links(topology.neighbours)
    assert musik.run(model, ranks=4, transport="simulated").stats.remote_sent == 2 * edges_cut
