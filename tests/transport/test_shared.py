"""The shared-memory transport by itself, with all its ranks in this interpreter or in forks of it."""

import mmap
import multiprocessing
import os
from collections import defaultdict, deque
from random import Random

import pytest

import musik
from musik.core.lbts import Report

if not musik.COMPILED:
    pytest.skip("the uncompiled form shares no memory", allow_module_level=True)

from musik.transport import shared

LOAD = 240  # bytes in a cell


@pytest.fixture
def host(monkeypatch):
    def make(ranks, cells):
        monkeypatch.setattr(shared, "_MOST_CELLS", cells)
        memory = memoryview(mmap.mmap(-1, shared.memory_needed(len(ranks))))
        return {rank: shared.SharedTransport(rank, ranks, memory, None, None) for rank in ranks}

    return make


@pytest.mark.parametrize("cells", [1, 2, 16])
def test_rings_behave_as_a_deque_for_each_pair_of_ranks(host, cells):
    ranks, dice, expected, congested = [3, 5, 8], Random(cells), defaultdict(deque), set()
    ends = host(ranks, cells)
    sizes = (1, LOAD - 1, LOAD, LOAD + 1, cells * LOAD, cells * LOAD + 1)

    def receive(rank):
        if (data := ends[rank].receive()) is not None:
            assert data == expected[ends[rank].source, rank].popleft()

    for turn in range(6000):
        source, to = dice.sample(ranks, 2)
        if dice.random() < (0.5 if turn % 1000 < 200 else 0.02):
            data = dice.randbytes(dice.choice((*sizes, dice.randint(1, 5 * cells * LOAD))))
            ends[source].send(to, data)
            expected[source, to].append(data)
            congested.add(ends[source].congested())
        else:
            receive(to)
    for rank in ranks * 2000:
        receive(rank)
    assert not any(expected.values()) and not any(end.congested() for end in ends.values())
    assert congested == {False, True}


@pytest.mark.parametrize("wait", ["receive", "congested", "finish_reduction"])
def test_a_backlog_moves_whatever_its_sender_waits_for(host, wait):
    sender, receiver = host([0, 1], 2).values()
    sender.send(1, data := Random(0).randbytes(6 * LOAD))
    sender.start_reduction(Report())
    for _ in range(2):
        sender.stirred = receiver.stirred = False
        assert receiver.receive() is None
        getattr(sender, wait)(*[Report()] * (wait == "finish_reduction"))
        assert sender.stirred and receiver.stirred
    assert receiver.receive() == data


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_senders_that_race_for_one_ring_lose_nothing(host):
    ends = host([0, 1, 2], 64)

    def messages(rank):
        dice = Random(rank)
        return [dice.randbytes(dice.randint(1, 3 * LOAD)) for _ in range(10_000)]

    def send(rank):
        for data in messages(rank):
            ends[rank].send(0, data)
            while ends[rank].congested():
                os.sched_yield()

    senders = [multiprocessing.get_context("fork").Process(target=send, args=(rank,)) for rank in (1, 2)]
    found = {1: [], 2: []}
    try:
        for sender in senders:
            sender.start()
        ended = False
        while not ended:
            ended = not any(sender.is_alive() for sender in senders)
            while (data := ends[0].receive()) is not None:
                found[ends[0].source].append(data)
            os.sched_yield()
    finally:
        for sender in senders:
            sender.kill()
    assert found == {rank: messages(rank) for rank in found}


def test_a_round_ends_when_all_have_reported_though_some_are_a_round_ahead(host):
    ends, dice, said = host([0, 1, 2, 3], 1), Random(0), defaultdict(dict)
    rounds, report = dict.fromkeys(ends, 0), Report()
    while min(rounds.values()) < 200:
        rank = dice.randrange(4)
        sayings = said[rounds[rank]]
        if rank not in sayings:
            sayings[rank] = (dice.random(), 0), (1.0, dice.randrange(3)), dice.randint(-9, 9)
            report.emittable, report.horizon, report.in_transit = sayings[rank]
            ends[rank].start_reduction(report)
        assert ends[rank].finish_reduction(report) == (len(sayings) == 4)
        if len(sayings) == 4:
            emittable, horizons, counts = zip(*sayings.values(), strict=True)
            assert (report.emittable, report.horizon) == (min(emittable), min(horizons))
            assert report.in_transit == sum(counts) % 2**32
            rounds[rank] += 1


def test_a_large_host_needs_little_memory():
    assert max(map(shared.memory_needed, range(1, 513))) < 33 << 20


def test_a_closed_transport_refuses_to_touch_its_memory(host):
    end = host([0, 1], 1)[0]
    end.close()
    with pytest.raises(musik.RunError, match="closed"):
        end.receive()
