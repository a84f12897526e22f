"""The cautious example, against the plain sequential simulator."""

import oracle
import pytest
from tiny import many, simulated

import musik
from musik.examples import cautious

HANDLERS = {name: vars(cautious.Relay)[name] for name in ("__init__", "init", "execute", "result")}


@pytest.mark.parametrize("chaos", range(3))
def test_it_gives_sequential_results_across_a_move_and_a_checkpoint(chaos, tmp_path):
    relay = type("Relay", (oracle.Process,), HANDLERS)
    expected = oracle.World(1, [relay(8) for _ in range(8)], [], {}).run(60)
    with musik.Simulation(cautious.build(), **simulated(3, chaos, sync=None)) as simulation:
        simulation.run(20)
        simulation.migrate(0, 1)
        simulation.run(40)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(2, chaos, sync=None)) as simulation:
        result = simulation.run(60)
    assert (result.values, result.time) == (expected.values, expected.time)
    assert result.stats.rolled_back > 0 and result.stats.migrations == 1
    assert result.stats.longest_rollback == 1


def test_a_plain_optimistic_process_goes_further():
    relay = type("Relay", (musik.OptimisticProcess,), HANDLERS)
    assert musik.run(many(8, relay, 8, seed=1), 60, **simulated(3, sync=None)).stats.longest_rollback > 1
