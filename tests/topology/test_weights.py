"""Weights and attributes, against networkx."""

import os
import pickle
import random
import subprocess
import sys
import threading

import cloudpickle
import networkx as nx
import numpy as np
import pytest
from tiny import simulated

import musik
from musik import Graph
from musik.state.snapshot import Keeper


def weighted(kind=nx.Graph, size=12, edges=40):
    """With loops, and weights of any sign. A multigraph has parallel edges."""
    draw, source = random.Random(1), kind()
    for number in range(edges):
        ends = (f"n{draw.randrange(size)}" for _ in range(2))
        source.add_edge(*ends, weight=draw.randrange(-8, 40) / 4, number=number, tags=[number])
    nx.set_node_attributes(source, {label: {"name": label.upper()} for label in source})
    return source


def matrix(graph):
    found = np.full((len(graph), len(graph)), np.nan)
    for a in range(len(graph)):
        found[a, list(graph.neighbours(a))] = graph.weights(a)
        assert graph.weights(a) == tuple(graph.weight(a, b) for b in graph.neighbours(a))
    return found


def assert_weights(graph, source, **options):
    np.testing.assert_array_equal(matrix(graph), nx.to_numpy_array(source, sorted(source), nonedge=np.nan, **options))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_every_way_to_give_weights_agrees(kind):
    source = weighted(kind)
    triples, mapping = source.edges(data="weight"), nx.get_edge_attributes(source, "weight")
    for edges in source, triples, mapping, source.edges, source.edges(data=True), map(list, triples):
        assert_weights(Graph(edges, directed=source.is_directed()), source)
    assert_weights(Graph(source, weight="number"), source, weight="number")
    assert_weights(Graph(source, weight=False), source, weight=None)
    assert_weights(Graph(triples, weight=False, directed=source.is_directed()), source, weight=None)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_attributes_are_those_of_the_source(kind):
    source = weighted(kind)
    graph, bare = Graph(source), Graph(source, attributes=False)
    for a, b, expected in source.edges(data=True):
        assert graph.edge_attributes(graph.id(a), graph.id(b)) == expected
        assert graph.node_attributes(graph.id(a)) == source.nodes[a]
        assert bare.edge_attributes(graph.id(a), graph.id(b)) == {"weight": expected["weight"]}
        assert bare.node_attributes(graph.id(a)) == {}


def test_a_graph_shares_no_attribute_with_its_source_or_its_caller():
    table = {"tags": ["old"]}
    graph = Graph([(0, 1, table)], nodes={2: table})
    table["tags"].append("new")
    graph.node_attributes(2).clear()
    graph.edge_attributes(0, 1).clear()
    assert graph.node_attributes(2) == graph.edge_attributes(1, 0) == {"tags": ["old"]}


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    ("rule", "reduce"),
    [("sum", sum), ("min", min), ("max", max), ("first", lambda all: all[0]), ("last", lambda all: all[-1])],
)
def test_parallel_edges_become_one(kind, rule, reduce):
    source = weighted(kind, size=5)
    graph = Graph(source, duplicates=rule)
    assert_weights(graph, source, multigraph_weight=reduce)
    for a, b in source.edges() if rule != "sum" else ():
        assert graph.edge_attributes(graph.id(a), graph.id(b)) in source[a][b].values()


def test_repeats_may_agree_or_be_counted():
    assert Graph([(0, 1, 2), (1, 0, 2.0)]).weights(0) == (2.0,)
    assert Graph([(0, 1), (1, 0), (0, 2)], duplicates="sum").weights(0) == (2.0, 1.0)


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        ([(0, 1, {"weight": 1}), (1, 2, {})], "from 1 to 2 has no weight, though others have"),
        ([(0, 1, {"weight": float("nan")})], "has the weight nan; give it a finite number"),
        ([(0, 1, {"weight": float("inf")})], "has the weight inf"),
        ([(0, 1, {"weight": "3"})], "has the weight '3'"),
        ([(0, 1, {"weight": 1}), (0, 1, {"weight": 2})], "has the weight 2.0, and had 1.0 before; give duplicates="),
    ],
)
def test_a_networkx_graph_with_bad_weights_still_gives_its_shape(edges, words):
    graph = Graph(nx.MultiGraph(edges))
    assert graph.neighbours(0) == (1,)
    for misuse in (
        lambda: graph.weight(0, 1),
        lambda: Graph(edges),
        lambda: Graph(nx.MultiGraph(edges), weight="weight"),
    ):
        with pytest.raises(ValueError, match=words):
            misuse()


@pytest.mark.parametrize(
    ("misuse", "error", "words"),
    [
        (lambda: Graph([(0, 1, {"km": 2})], weight="miles"), ValueError, r"no edge has .* one of \['km'\]"),
        (lambda: Graph([(0, 1, {"km": 2})]).weights(0), ValueError, r"none named 'weight'; give weight= one of \['km"),
        (lambda: Graph({(0, 1): "road"}).weights(0), ValueError, "has the weight 'road'"),
        (lambda: Graph({0: {1: 2}}), ValueError, "key of an edge is a pair"),
        (lambda: Graph([], duplicates="mean"), ValueError, "not 'mean'"),
        (lambda: Graph("roads.csv"), ValueError, "Graph.from_csv"),
        (lambda: Graph([("a", "b", 1)], directed=True).weight(1, 0), KeyError, r"no edge from id 1 \('b'\)"),
        (lambda: Graph([(0, 1, 1)]).weights(-1), IndexError, "id -1 is not in"),
        (lambda: Graph([("a", "b", 1)]).weight("a", "b"), TypeError, r"'a' is not an id; .*id\(label\)"),
        (lambda: Graph([(0, 1, -1), (1, 2, 1)]).weighted_placement(0, 2), ValueError, "cannot be traffic"),
    ],
)
def test_misuse_is_named(misuse, error, words):
    with pytest.raises(error, match=words):
        misuse()


def test_an_attribute_that_cannot_travel_is_left_out():
    with pytest.warns(UserWarning, match="leaves out the attribute 'lock'"):
        graph = Graph([(0, 1, {"lock": threading.Lock(), "lanes": [2]})])
    assert pickle.loads(pickle.dumps(graph)).edge_attributes(0, 1) == {"lanes": [2]}


def test_a_weighted_graph_can_be_sent_to_new_ranks():
    assert_weights(pickle.loads(cloudpickle.dumps(Graph(weighted()))), weighted())


def test_only_the_weighted_placement_heeds_weights():
    ladder = nx.ladder_graph(8)  # two rails, 0 to 7 and 8 to 15
    graph = Graph([(a, b, 0.001 if b - a == 8 else 0.5) for a, b in ladder.edges])

    def half(placement):
        return {id for id in range(16) if placement(id, 2) == placement(0, 2)}

    assert half(graph.placement) == half(Graph(ladder).weighted_placement) == {0, 1, 2, 3, 8, 9, 10, 11}
    assert half(graph.weighted_placement) == set(range(8))


def test_ids_do_not_depend_on_the_hash_seed():
    script = """if True:
        from musik import Graph
        for edges in {(c, n) for n, c in enumerate("abcdef")}, {(frozenset(c + "x"), frozenset(c)) for c in "abc"}:
            graph = Graph(edges)
            print([graph.neighbours(id) for id in range(len(graph))])
            print([sorted(label) if isinstance(label, frozenset) else label for label in map(graph.label, range(6))])
    """
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": s}) for s in "12"
    ]
    assert runs[0] == runs[1]


def test_a_graph_without_weights_stores_nothing_for_them():
    source = nx.random_geometric_graph(5, 0.5, seed=1)
    assert set(vars(Graph(source))) == {"_labels", "_size", "_ids", "_neighbours", "_positions"}
    assert_weights(Graph(source), source)


class Traveller(musik.SimProcess):
    lookahead = 0.1

    def __init__(self, graph):
        self.graph, self.seen = graph, []

    def init(self):
        self.send(self.id, self.rng.random())

    def execute(self, event):
        other = self.rng.choice(self.graph.neighbours(self.id))
        self.seen.append((other, self.graph.node_attributes(other), self.graph.edge_attributes(self.id, other)))
        self.send(other, 0.1 + abs(self.graph.weight(self.id, other)) / 4)

    def result(self):
        return self.seen


def test_weights_and_attributes_add_nothing_to_a_snapshot():
    def cost(graph):
        snapshot = Keeper(Traveller(graph), (), frozenset(), None, True).save_attributes()
        return len(snapshot.records), snapshot.hooked

    assert cost(Graph(weighted())) == cost(Graph(weighted().edges()))


def test_they_survive_rollback_a_move_and_a_checkpoint(tmp_path):
    source = weighted(size=6)
    graph, model = Graph(source), musik.Model()
    model.add_many(len(graph), lambda _: Traveller(graph))
    with musik.Simulation(model, **simulated(ranks=2)) as simulation:
        assert simulation.run(6).stats.rolled_back > 0
        simulation.migrate(0, 1)
        simulation.run(8)
        simulation.save(tmp_path / "saved")
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"musik:Graph" in stored and b"musik.topology" not in stored
    with musik.Simulation.load(tmp_path / "saved", **simulated(ranks=2)) as simulation:
        values = simulation.run(14).values
    assert values == musik.run(model, 14).values
    for id in range(len(graph)):
        assert values[id]
        for other, node, edge in values[id]:
            assert (node, edge) == (source.nodes[f"n{other}"], source.edges[f"n{id}", f"n{other}"])


def test_a_graph_that_was_stored_before_there_were_weights_has_none():
    graph = Graph.__new__(Graph)
    vars(graph).update(_labels=["a", "b"], _size=2, _ids={"a": 0, "b": 1}, _neighbours=[(1,), (0,)], _positions={})
    assert (graph.weights(0), graph.edge_attributes(0, 1), graph.node_attributes(1)) == ((1.0,), {}, {})
