"""The model of the samples that hold generators. Its functions must stay as they are, for those hold their hashes."""

import contextlib
import itertools
import random

import simpy

import musik


class Ferry(musik.CoroutineProcess):
    lookahead = 1.0

    def run(self):
        self.log = []
        for trip, quay in enumerate(itertools.cycle((1, 2))):
            with self.crossing(trip):
                try:
                    raise KeyError(quay)
                except KeyError as error:
                    self.record("crossed", trip=trip, woken=(yield self.wait(3)))
                    self.send(error.args[0], 1.0, trip)

    @contextlib.contextmanager
    def crossing(self, trip):
        yield
        self.log.append((self.now, trip))

    def result(self):
        return self.log


class Clerk(musik.CoroutineProcess):
    async def run(self):
        self.log = []
        while True:
            event = await self.receive(timeout=4)
            self.log.append(event and event.data)

    def result(self):
        return self.log


class Quay(musik.SimPyProcess):
    lookahead, uncut = 2.0, True

    def setup(self, env):
        self.log, self.crane, self.yard = [], simpy.PriorityResource(env), self.outport(self.id, "yard")
        env.process(self.unload(env, self.inport()))
        env.process(self.stack(env, self.inport("yard")))

    def unload(self, env, ferries):
        while True:
            trip = yield ferries.get()
            with self.crane.request(priority=trip) as turn:
                yield turn | env.timeout(1)
                self.yard.put((trip, random.randint(1, 9)))
                env.timeout(1, (yield env.timeout(3)))

    def stack(self, env, boxes):
        while True:
            self.log.append((yield boxes.get()))

    def result(self):
        return self.log


def build():
    model = musik.Model(seed=5)
    for process in (Ferry(), Clerk(), Quay()):
        model.add(process)
    return model
