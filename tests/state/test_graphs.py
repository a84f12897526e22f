"""Random graphs of objects come through a send, a rollback, a move and a resume as they do through `copy.deepcopy`."""

import copy
import gc
import sys

import pytest
from graphs import HOOKED, Frozen, Pair, SlimFrozen, build, change, describe, nodes_of
from tiny import Laggard, everywhere, simulated

import musik
from musik.state import copier
from musik.state.snapshot import Keeper

SEEDS = range(150 if musik.COMPILED else 40)
FIXED = (tuple, Pair, Frozen, SlimFrozen)


def test_the_graphs_vary_and_their_description_sees_changes_and_aliases():
    kinds = {type(node) for seed in SEEDS for node in nodes_of(build(seed))}
    assert len(kinds) >= 29 and set(HOOKED) <= kinds
    shared = []
    assert describe([shared, shared]) != describe([[], []])
    graphs = [build(seed) for seed in SEEDS]
    before = list(map(describe, graphs))
    for graph in graphs:
        change(graph, 0)
    assert sum(describe(graph) != text for graph, text in zip(graphs, before, strict=True)) > 0.9 * len(SEEDS)


def test_a_copy_is_as_a_deep_copy_and_shares_nothing():
    for seed in SEEDS:
        graph = build(seed)
        twin, expected = copier.copy_of(graph), copy.deepcopy(graph)
        assert describe(twin) == describe(expected) == describe(graph), seed
        assert not set(map(id, nodes_of(twin))) & set(map(id, nodes_of(graph))), seed


def test_a_graph_with_no_cycle_and_no_hook_needs_no_tape():
    quick = 0
    for seed in SEEDS:
        graph = build(seed)
        for place in range(len(nodes_of(graph))):
            node = nodes_of(graph)[place]  # no list of the nodes is kept, as the copier counts references
            twin = copier.quick_copy(node, None)
            if twin is not None:
                quick += len(nodes_of(node)) > 2
                assert describe(twin) == describe(copy.deepcopy(node)), seed
                assert not set(map(id, nodes_of(twin))) & set(map(id, nodes_of(node))), seed
    assert quick > len(SEEDS)


class Root:
    pass


def test_restoring_gives_each_earlier_state_back_in_the_same_objects():
    replaced = 0
    for seed in SEEDS:
        root = Root()
        root.graph = build(seed)
        keeper, history = Keeper(root, [], frozenset(), None, False), []
        for step in range(4):
            history.append((keeper.save_attributes(), copy.deepcopy(root.graph), nodes_of(root.graph)))
            change(root.graph, step)
        for place in (3, 3, 1, 1, 0):
            saved, expected, nodes = history[place]
            keeper.restore_attributes(saved)
            assert describe(root.graph) == describe(expected), seed
            new = [node for node, old in zip(nodes_of(root.graph), nodes, strict=True) if node is not old]
            assert all(isinstance(node, (*HOOKED, *FIXED)) for node in new) and (seed % 2 or not new), seed
            replaced += len(new)
            change(root.graph, place + 0.5)
    assert replaced > len(SEEDS) / 2


def test_copying_and_saving_leak_no_reference():
    graphs, root = [build(seed) for seed in range(20)], Root()

    def counts():
        gc.collect()
        return [sys.getrefcount(node) for graph in graphs for node in nodes_of(graph)]

    before = counts()
    for root.graph in graphs:
        keeper = Keeper(root, [], frozenset(), None, False)
        keeper.restore_attributes(keeper.save_attributes())
        list(map(copier.copy_of, nodes_of(root.graph)))
    del root, keeper
    assert counts() == before


class Gardener(musik.OptimisticProcess):
    def __init__(self, seed):
        self.graph = build(seed)

    def execute(self, event):
        change(self.graph, event.data)
        self.record("seen", text=describe(self.graph))


@pytest.mark.parametrize("saving", ["copy", "periodic"])
def test_state_comes_through_rollbacks_a_move_and_a_resume(saving, tmp_path):
    for seed in SEEDS[: len(SEEDS) // 4]:
        model = musik.Model()
        model.add(Gardener(seed))
        model.add(Laggard(0.5, 2.5, data=0))
        for number in range(1, 8):
            model.schedule(0, number, number)
        with musik.Simulation(model, **simulated(2, sync=None, saving=saving)) as simulation:
            assert simulation.run(4.5).stats.rolled_back > 0
            simulation.migrate(0, 1)
            assert simulation.run(5.5).stats.migrations == 1
            simulation.save(tmp_path / "saved")
        with musik.Simulation.load(tmp_path / "saved", **simulated(3)) as simulation:
            seen = [row["text"] for row in simulation.run().records("seen")]
        graph, expected = copy.deepcopy(build(seed)), []
        for number in (0, 1, 2, 0, 3, 4, 5, 6, 7):
            change(graph, number)
            expected.append(describe(graph))
        assert seen == expected, seed


class Relay(musik.SimProcess):
    def execute(self, event):
        seed, hop, graph = event.data
        self.record("seen", seed=seed, text=describe(graph))
        change(graph, hop)
        if hop < 3:
            self.send((self.id + hop) % 3, self.rng.random(), (seed, hop + 1, graph))
        change(graph, 99)


@everywhere
def test_a_payload_is_as_a_deep_copy_at_each_hop(layout):
    model, seeds = musik.Model(), SEEDS[: len(SEEDS) // 2]
    model.add_many(3, lambda _: Relay())
    for seed in seeds:
        model.schedule(seed % 3, seed / 50, (seed, 0, build(seed)))
    result = musik.run(model, **layout)
    assert result.stats.rolled_back > 0 or layout.get("sync") != "optimistic"
    rows = result.records("seen")
    for seed in seeds:
        graph, expected = build(seed), []
        for hop in range(4):
            graph = copy.deepcopy(graph)
            expected.append(describe(graph))
            change(graph, hop)
        assert [row["text"] for row in rows if row["seed"] == seed] == expected, seed
