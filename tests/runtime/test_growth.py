"""The cost of a step, a move or a read, counted at two sizes of what it has nothing to do with."""

import gc
import os
import pickle
import sys
import tracemalloc

import pytest
from tiny import simulated

import musik
from musik.transport.launcher import Launch

SIZES = (200, 2000)


@pytest.fixture(autouse=True)
def unsynced(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def work(action):
    """The lines of Python that an action runs, and the most bytes that it holds, which shows what C code copies."""
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        return count

    earlier = sys.gettrace()
    gc.disable()  # or it might free what other tests have left
    tracemalloc.start()
    sys.settrace(count)
    try:
        action()
        return lines, tracemalloc.get_traced_memory()[1]
    finally:
        sys.settrace(earlier)
        tracemalloc.stop()
        gc.enable()


def assert_level(cost):
    (lines, memory), (more_lines, more_memory) = map(cost, SIZES)
    assert more_lines < lines + 1000
    assert more_memory < memory + 6000


class Mayfly(musik.SimProcess):
    lookahead = 1.0

    def init(self):
        self.record("life")
        self.terminate()

    def result(self):
        return [self.id]


class Clock(musik.SimProcess):
    """It leaves much behind at its start, and much pending."""

    lookahead = 1.0

    def __init__(self, size):
        self.size = size

    def init(self):
        self.send(self.id, 0.0)
        self.retract(self.send(self.id, 1e6))
        for number in range(self.size):
            self.record("tick", number=number)
            self.subscribe(str(number))
            self.publish(str(number), 1e6)
            self.send(self.id, 1e6)
            self.send(0, 1e6)

    def execute(self, event):
        self.record("tick", number=None)
        self.send(self.id, 1.0)

    def result(self):
        return self.now


def cluttered(size):
    model = musik.Model()
    model.add_many(size, lambda i: Mayfly())
    model.add(Clock(size), name="clock")
    return model


@pytest.mark.parametrize("out", [False, True])
@pytest.mark.parametrize("layout", [{}, simulated(2, sync="conservative", lbts="null_messages")], ids=["one", "two"])
def test_a_step_costs_nothing_for_the_past(tmp_path, layout, out):
    def cost(size):
        with musik.Simulation(cluttered(size), out=tmp_path / str(size) if out else None, **layout) as simulation:
            early = simulation.run(2)
            simulation.run(3)
            counts = min(work(lambda until=until: simulation.run(until)) for until in (4, 5))
            late = simulation.run(6)
        for result, until in ((early, 2), (late, 6), *([(musik.load(tmp_path / str(size)), 6)] if out else [])):
            assert result.values == {**{pid: [pid] for pid in range(size)}, size: until}
            assert len(result.records("tick")) == size + until
            result.values[0].clear()
        return counts

    assert_level(cost)


class Idler(musik.SimProcess):
    lookahead = 1.0


@pytest.mark.parametrize("busy", [False, True])
def test_a_step_costs_nothing_for_idle_processes_with_no_result(busy):
    def cost(size):
        model = musik.Model()
        model.add_many(size, lambda i: Idler())
        model.add(Clock(0) if busy else Member())
        with musik.Simulation(model, **simulated(2, sync="conservative", lbts="null_messages")) as simulation:
            assert simulation.run(3).values == {size: 3 if busy else 1}
            simulation.run(4)
            return work(lambda: simulation.run(5))

    assert_level(cost)


def test_names_are_written_once_and_values_are_unpickled_when_asked_for(tmp_path):
    def cost(size):
        model, out = musik.Model(), tmp_path / str(size)
        model.add(Clock(0))
        for number in range(size):
            model.add(Mayfly(), name=f"fly {number}")
        with musik.Simulation(model, out=out) as simulation:
            simulation.run(2)
            early, names = musik.load(out), next(out.glob("values/*-names"))
            written = names.stat().st_mtime_ns
            simulation.run(3)
        assert (early.values[0], early.values["fly 7"], names.stat().st_mtime_ns) == (2, [8], written)
        return work(lambda: musik.load(out).records("tick"))[0], (out / "run.json").stat().st_size

    assert_level(cost)


@pytest.mark.mpi
def test_started_ranks_send_back_only_what_is_new(monkeypatch):
    def receive(self, timeout, receive=Launch.receive):
        replies.append(reply := receive(self, timeout))
        return reply

    replies, size = [], 2000
    monkeypatch.setattr(Launch, "receive", receive)
    with musik.Simulation(cluttered(size), ranks=2) as simulation:
        early = simulation.run(2)
        assert sum(map(len, filter(None, replies))) > 20 * size
        replies.clear()
        late = simulation.run(3)
        assert sum(map(len, filter(None, replies))) < 2 * size
    for result, until in ((early, 2), (late, 3)):
        assert (len(result.values), result.values["clock"], result.values[7]) == (size + 1, until, [7])
        assert [row["time"] for row in result.records("tick")] == [0] * size + list(range(until))


def test_an_early_result_pickles_as_it_was():
    with musik.Simulation(cluttered(2)) as simulation:
        early = simulation.run(2)
        simulation.run(50)
        twin = pickle.loads(pickle.dumps(early))
    assert (twin.values, twin.values["clock"], len(twin.records("tick"))) == ({0: [0], 1: [1], 2: 2}, 2, 4)


class Member(musik.SimProcess):
    lookahead = 1.0
    heard = 0

    def init(self):
        self.subscribe(str(self.id))
        self.publish(str(self.id), 2.0)

    def execute(self, event):
        self.heard += 1

    def result(self):
        return self.heard


@pytest.mark.parametrize("lbts", ["reduction", "null_messages"])
def test_a_move_costs_nothing_for_other_processes(lbts):
    def cost(size):
        model = musik.Model()
        model.add_many(size, lambda i: Member())
        with musik.Simulation(model, **simulated(2, sync="conservative", lbts=lbts)) as simulation:
            for rank in (1, 0, 1, 0, 1):
                simulation.migrate(0, rank)
            counts = work(lambda: simulation.migrate(2, 1))
            assert simulation.run().values == dict.fromkeys(range(size), 1)
        return counts

    assert_level(cost)


def test_a_read_costs_nothing_for_other_kinds(tmp_path):
    class Diarist(musik.SimProcess):
        def execute(self, event):
            self.record(event.data, text="x" * 100)

    def cost(size):
        model, steps = musik.Model(), size // 20
        model.add(Diarist())
        for time in range(steps):
            for kind in ("rare",) * (time in (0, 5)) + tuple("abcde"):
                model.schedule(0, time, kind)
        with musik.Simulation(model, out=tmp_path / str(size)) as simulation:
            for time in range(steps):
                simulation.run(time + 1)
        assert [row["time"] for row in musik.load(tmp_path / str(size)).records("rare")] == [0, 5]
        return work(lambda: musik.load(tmp_path / str(size)).records("rare"))

    assert_level(cost)
