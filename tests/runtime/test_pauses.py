"""A paused simulation: inputs, Ctrl-C, and a look at it."""

import math
import signal
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import Script, at, many, model_of, simulated

import musik
from musik.examples import phold
from musik.runtime import signals


class Node(musik.SimProcess):
    """Passes a count on until it runs out."""

    def __init__(self, lookahead):
        self.lookahead, self.log = lookahead, []

    def execute(self, event):
        self.log.append((self.now, event.source, event.data))
        if event.data[1]:
            delay = self.lookahead + self.rng.randrange(3) / 2
            self.send(self.rng.randrange(4), delay, [event.data[0], event.data[1] - 1])

    def result(self):
        return self.log


def network(inputs=()):
    model = musik.Model(3)
    model.add_many(4, lambda i: Node(i % 2 / 2))
    for to, when, data, priority in [(0, 0.0, ["first", 12], 0), (1, 4.0, ["early", 6], 0), *inputs]:
        model.schedule(to, when, data, priority=priority)
    return model


LAYOUTS = [{}, simulated(), simulated(sync="mixed", lbts="null_messages"), simulated(sends="non_aggressive")]
STEPS = st.lists(st.tuples(st.integers(0, 3), st.sampled_from([0, 0.5, 2]), st.integers(-1, 0)), min_size=1, max_size=5)


@settings(max_examples=30)
@given(STEPS, st.sampled_from(LAYOUTS))
def test_inputs_in_pauses_give_the_results_of_inputs_beforehand(steps, layout):
    inputs = [(to, 2 * n + ahead, [n, 5], priority) for n, (to, ahead, priority) in enumerate(steps)]
    with musik.Simulation(network(), **layout) as simulation:
        for n, (to, when, data, priority) in enumerate(inputs):
            simulation.run(2 * n)
            simulation.migrate(to, n % layout.get("ranks", 1))
            simulation.schedule(to, when, data, priority=priority)
        assert simulation.run().values == musik.run(network(inputs)).values


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_run_that_drained_goes_on_with_an_input(layout, tmp_path):
    with musik.Simulation(network(), **layout) as simulation:
        last = simulation.run().time
        simulation.save(tmp_path / "drained")
        with pytest.raises(ValueError, match=f"too late for an input at {last}"):
            simulation.schedule(0, last, ["late", 0])
        simulation.schedule(2, last + 0.25, ["more", 9])
        expected = musik.run(network([(2, last + 0.25, ["more", 9], 0)])).values
        assert simulation.run().values == expected
    with musik.Simulation.load(tmp_path / "drained", **layout) as simulation:
        simulation.schedule(2, last + 0.25, ["more", 9])
        assert simulation.run().values == expected


def test_inputs_keep_their_order_across_a_resume(tmp_path):
    inputs = [(1, 4.0, [name, 0], 0) for name in ("second", "third")]
    with musik.Simulation(network()) as simulation:
        simulation.schedule(*inputs[0][:3])
        simulation.run(1)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        simulation.schedule(*inputs[1][:3])
        assert simulation.run().values == musik.run(network(inputs)).values


def test_a_refused_input_spoils_nothing_and_an_accepted_one_leaves_the_model_alone():
    model = network()
    with musik.Simulation(model) as simulation:
        simulation.run(3)
        for to, when, words in [(0, 2.5, "has run to 3.0"), ("nobody", 4, "no process"), (0, math.inf, "finite")]:
            with pytest.raises(ValueError, match=words):
                simulation.schedule(to, when)
        simulation.schedule(0, 99, ["extra", 0])
        assert simulation.run(90).values == musik.run(model).values


class Presser(musik.SimProcess):
    def init(self):
        self.send(self.id, 5.0)

    def execute(self, event):
        pass

    def commit(self, event):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_after_ctrl_c_a_run_can_be_looked_at_and_continued(layout):
    model = phold.build(processes=8)
    expected = musik.run(model, 40).values
    model.add(Presser())
    with musik.Simulation(model, **layout) as simulation:
        with pytest.raises(KeyboardInterrupt):
            simulation.run(40)
        seen = simulation.result()
        assert (seen.reason, seen.time >= 5, len(seen.values)) == ("interrupted", True, 8)
        ended = simulation.run(40)
        assert (ended.reason, ended.values) == ("until", expected)
        assert simulation.result().values == expected


def test_ctrl_c_in_the_middle_of_an_endless_run_loses_no_event():
    class Counter(Presser):
        count = 0

        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            if self.now == 5:
                signal.raise_signal(signal.SIGINT)
            self.count += 1
            self.send(self.id, 1.0)

        def commit(self, event):
            pass

        def result(self):
            return self.count

    with musik.Simulation(many(1, Counter)) as simulation:
        with pytest.raises(KeyboardInterrupt):
            simulation.run()
        seen = simulation.result()
        assert seen.values[0] == seen.time
        assert simulation.run(seen.time + 3).values[0] == seen.time + 2


def test_ctrl_c_on_a_handler_that_never_returns_names_its_process(monkeypatch):
    monkeypatch.setattr(signals, "BRIEF_PATIENCE", 0.01)

    def spin(_):
        signal.raise_signal(signal.SIGINT)
        while True:
            time.sleep(0.01)

    with musik.Simulation(model_of(Script(), at(2.5, spin))) as simulation:
        with pytest.raises(KeyboardInterrupt, match=r"in a handler of Script 1 at time 2\.5"):
            simulation.run()
        with pytest.raises(musik.RunError, match="has failed"):
            simulation.result()


def test_simulated_ranks_heed_the_wall_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("musik.runtime.breaks.Breaks.seconds", lambda _: now[0])

    class Slow(musik.SimProcess):
        lookahead = 1.0

        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            self.send(self.rng.randrange(4), 1.0 + self.rng.random())

        def commit(self, event):
            now[0] += 1

    result = musik.run(many(4, Slow), 1000, wall_limit=20, **simulated(chaos=5))
    assert result.reason == "wall_limit"
    assert 20 <= result.stats.committed < 200  # a whole leg has thousands


def test_progress_gives_real_times_in_order(monkeypatch):
    monkeypatch.setattr("musik.runtime.engine._LEG", 0.002)
    seen = []
    with musik.Simulation(phold.build(processes=32, lookahead=0.0), **simulated(chaos=5)) as simulation:
        assert simulation.run(10, progress=lambda report: seen.append(report.time)).stats.rolled_back
    assert len(seen) > 10
    assert [0, *seen] == sorted([0, *seen])
