"""Studies of queues, against their formulas."""

import math
from collections import deque

import pytest

import musik


class Servers(musik.SimProcess):
    """An M/M/c queue with a service rate of 1, which starts in its steady state."""

    def __init__(self, servers, load):
        self.servers, self.rate, self.waiting = servers, servers * load, deque()

    def init(self):
        self.wait, self.present = musik.Tally("wait"), musik.Level("present")
        for _ in range(self.rng.empirical(range(40), chances(self.servers, self.rate / self.servers)[:40])):
            self.admit()
        self.send(self.id, self.rng.expovariate(self.rate), True)

    def execute(self, event):
        if event.data:
            self.send(self.id, self.rng.expovariate(self.rate), True)
            self.admit()
        else:
            self.present.add(-1)
            if self.waiting:
                self.serve(self.waiting.popleft())

    def admit(self):
        self.present.add(1)
        if self.present.value <= self.servers:
            self.serve(self.now)
        else:
            self.waiting.append(self.now)

    def serve(self, came):
        self.wait.add(self.now - came)
        self.send(self.id, self.rng.expovariate(1.0), False)


def chances(servers, load):
    """Of each number present."""
    weights = [1.0]
    for present in range(1, 200):
        weights.append(weights[-1] * servers * load / min(present, servers))
    total = sum(weights)
    return [weight / total for weight in weights]


def erlang_c(servers, load):
    """The mean wait, and the mean number present."""
    offered = servers * load
    full = offered**servers / math.factorial(servers) / (1 - load)
    wait = full / (full + sum(offered**busy / math.factorial(busy) for busy in range(servers))) / (servers - offered)
    return {"wait": wait, "present": offered * (wait + 1)}


def build(servers=1, load=0.5):
    model = musik.Model(warm_up=20)
    model.add_many(1, lambda _: Servers(servers, load))
    return model


def test_intervals_cover_the_formulas_of_one_server_and_of_several():
    study = musik.sweep(build, 2000, {"servers": [1, 3], "load": [0.5, 0.7]}, 12, workers=0)
    for row in study.summary(confidence=0.99):
        truth = erlang_c(row["servers"], row["load"])[row["measure"]]
        assert row["low"] < truth < row["high"] < row["low"] + 0.4 * truth
    assert len(study.summary()) == 8 and erlang_c(1, 0.5) == pytest.approx({"wait": 1, "present": 1})


def test_of_400_studies_about_95_in_a_hundred_cover_the_truth():
    truth, covered = erlang_c(4, 0.25)["present"], 0
    for seed in range(400):
        rows = musik.sweep(
            build, 100, replications=4, fixed={"servers": 4, "load": 0.25}, seed=seed, workers=0
        ).summary()
        covered += any(row["measure"] == "present" and row["low"] < truth < row["high"] for row in rows)
    assert 369 <= covered <= 391  # two and a half standard errors round 380; a normal's 1.96 would cover about 342
