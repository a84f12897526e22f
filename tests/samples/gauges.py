"""A model with monitors, named streams and a weighted graph, whose samples are kept. Never change what it does."""

import musik

UNTIL, PAUSE = 12.0, 6.0
FAULTS = musik.Tally("faults")


class Probe(musik.SimProcess):
    def __init__(self):
        self.alive = musik.Level("alive")

    def init(self):
        self.alive.set(1)
        self.send(self.id, self.rng.named("life").uniform(1, 3))

    def execute(self, event):
        FAULTS.add(self.now)
        self.terminate()


class Gauge(musik.SimProcess):
    lookahead = 0.5

    def __init__(self, pipes):
        self.pipes, self.sizes = pipes, musik.Empirical([1.5, 4.0, 9.0], interpolate=True)

    def init(self):
        self.flow, self.depth, self.gaps = musik.Tally("flow"), musik.Level("depth"), self.rng.named("gaps")
        self.send(self.id, 0.25)

    def execute(self, event):
        onward = self.rng.choice(self.pipes.neighbours(self.id))
        self.flow.add(self.rng.empirical(self.sizes) * self.pipes.weight(self.id, onward))
        self.depth.add(self.rng.named("rain").poisson(2) - 2)
        self.spawn(Probe())
        self.send(onward, 0.5 + self.gaps.random())


def build():
    pipes = musik.Graph([(0, 1, 2.0), (1, 2, 0.5), (2, 0, 3.0)])
    model = musik.Model(seed=7, warm_up=2)
    for name in "abc":
        model.add(Gauge(pipes), name=name)
    return model
