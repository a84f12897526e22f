"""Mixins that make an actor of programs.py out of generators, and what the oracle has in place of musik's drivers.

Each folds its variables into the actor's digest, so a frame that is restored wrongly changes the results.
"""

import contextlib
import itertools
import math
from types import SimpleNamespace

import oracle
import simpy

LAST = 2**31 - 1


class Threaded:
    """A plain process that hands each event to a generator in its state."""

    def init(self):
        super().init()
        self.thread = self.life()
        next(self.thread)

    def execute(self, event):
        self.thread.send(event)

    def life(self):
        seen = []
        for lap in itertools.count():
            for place, step in enumerate(self.steps(lap)):
                with self.bracket(seen):
                    seen.append((yield from self.one(step + place)))
                if self.digest % 3 == 0:
                    break  # which drops `steps`
            del seen[:-2]

    def steps(self, lap):
        try:
            yield from range(lap, lap + 3)
        finally:
            if self.thread.gi_running:  # and not at the end of the run
                self.fold(lap)

    @contextlib.contextmanager
    def bracket(self, seen):
        try:
            yield
        finally:
            self.digest = hash((self.digest, *seen))

    def one(self, number):
        try:
            raise KeyError(number)
        except KeyError as error:
            event = yield
            self.fold(*error.args)
        super().execute(event)
        return self.digest % 100


class Sleepy:
    """The `run` of a coroutine, which naps between events, and at times loses patience."""

    def run(self):
        self.begin()
        naps = {0.0: 0, 0.5: 0, 1.25: 0}
        while True:
            for length in naps:
                event = yield self.receive(timeout=2.0 if self.digest % 2 else None)
                if event is None:
                    event = yield self.receive(lambda event: event.time >= 0)
                self.serve(event)
                try:
                    yield self.wait(length)
                finally:
                    naps[length] += 1
                self.fold(*naps.values(), len(self.mailbox))


class CoroutineOracle(oracle.Process):
    def init(self):
        self.mailbox, self.alarm, self.found, self.receiving = [], None, None, False
        self.generator = self.run()
        self.resume(None)

    def execute(self, event):
        if event.data == "wake up":
            self.alarm = None
            self.resume(None)
        elif self.receiving:
            self.resume(event)
        else:
            self.mailbox.append(event)

    def wait(self, delay):
        self.alarm = self.send(self.id, delay, "wake up", priority=LAST)

    def receive(self, where=None, timeout=None):
        self.found = self.mailbox.pop(0) if self.mailbox else None
        self.receiving = self.found is None
        if self.receiving and timeout is not None:
            self.wait(timeout)

    def resume(self, value):
        if self.alarm is not None:
            self.retract(self.alarm)
        self.alarm, self.receiving = None, False
        self.generator.send(value)
        while self.found is not None and not self.leaving:
            value, self.found = self.found, None
            self.generator.send(value)


class Queueing:
    """The `setup` of a SimPy part, in which events queue for one of two desks, and may be thrown out."""

    def setup(self, env):
        self.begin()
        env.process(self.door(env, self.inport(), simpy.PreemptiveResource(env, capacity=2)))

    def door(self, env, letters, desks):
        for number in itertools.count():
            env.process(self.visit(env, desks, number, (yield letters.get())))

    def visit(self, env, desks, number, data):
        with desks.request(priority=data[1] % 3) as turn:
            try:
                if turn in (yield turn | env.timeout(1.0)):
                    yield env.timeout(data[1] % 4 / 2)
            except simpy.Interrupt as interrupt:
                self.fold(interrupt.cause.usage_since)
        self.serve(SimpleNamespace(time=env.now, source=number, priority=desks.count, data=data, memo=None))


class SimPyOracle(oracle.Process):
    """It steps an environment of SimPy's own."""

    def init(self):
        self.env, self.alarms = simpy.Environment(self.now), [math.inf]
        self.letters = simpy.Store(self.env)
        self.setup(self.env)
        self.set_alarm()

    def inport(self):
        return self.letters

    def execute(self, event):
        self.catch_up()
        if event.data == "wake up":
            self.alarms.pop()
        else:
            self.letters.put(event.data)
            self.catch_up()
        self.set_alarm()

    def catch_up(self):
        while self.env.peek() <= self.now:
            self.env.step()
        self.env._now = self.now

    def set_alarm(self):
        if (due := self.env.peek()) < self.alarms[-1]:
            instant = (due, 0) if due > self.now else self.after(0.0, to_self=True)
            self.world.page(instant).letters[self.id][self.stamp(0)] = "wake up"
            self.alarms.append(due)
