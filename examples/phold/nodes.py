"""The process of standard PHOLD. `musik compile` turns this same file into C."""

import musik


class Node(musik.SimProcess):
    """Passes each event on, to itself or now and then to anybody."""

    processes: int
    population: int
    remote: float
    least: float
    rate: float
    seen: int

    def __init__(self, processes: int, population: int, lookahead: float, mean: float, remote: float) -> None:
        self.processes, self.population, self.remote = processes, population, remote
        self.lookahead = self.least = lookahead
        self.rate, self.seen = 1 / mean, 0

    def init(self) -> None:
        for _ in range(self.population):
            self.send(self.id, self.least + self.rng.expovariate(self.rate))

    def execute(self, event: musik.Event) -> None:
        rng = self.rng
        to = rng.randrange(self.processes) if rng.random() < self.remote else self.id
        self.send(to, self.least + rng.expovariate(self.rate))
        self.seen += 1

    def result(self) -> int:
        return self.seen
