"""What a model means, worked out the plain way. It shares no code with musik.

There is a diary with a page for each instant. The earliest page is torn out and read from the top: who joins and
leaves groups, what is published, and then, process by process, its birth and its letters. Retracting a letter strikes
it off its page. The oracle trusts its models, and checks no rule but the lookahead.
"""

import hashlib
import heapq
import math
import pickle
from collections import defaultdict, namedtuple
from types import SimpleNamespace

Receipt = namedtuple("Receipt", "instant to key")  # the key orders a process's letters: priority, source, number
Outcome = namedtuple("Outcome", "values records time reason committed")
Failure = namedtuple("Failure", "process time")


def philox(counter, key):
    """Philox4x32-10, as in "Parallel random numbers: as easy as 1, 2, 3": four words and two give four."""
    x, k = list(counter), list(key)
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * x[0], 2**32)
        high2, low2 = divmod(0xCD9E8D57 * x[2], 2**32)
        x = [high2 ^ x[1] ^ k[0], low2, high0 ^ x[3] ^ k[1], low0]
        k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
    return x


def long_words(seed, stream):
    """A stream's 64-bit numbers, without end."""
    for block in range(2**64):
        a, b, c, d = philox((*divmod(block, 2**32)[::-1], *divmod(stream, 2**32)[::-1]), divmod(seed, 2**32)[::-1])
        yield a + b * 2**32
        yield c + d * 2**32


class Stream:
    def __init__(self, seed, stream):
        self.seed, self.stream, self.words, self.names = seed, stream, long_words(seed, stream), {}

    def named(self, name):
        number = int.from_bytes(hashlib.sha256(f"{self.stream} {name}".encode()).digest()[:8], "little") | 2**63
        return self.names.setdefault(name, Stream(self.seed, number))

    def random(self):
        return next(self.words) // 2**11 / 2**53

    def uniform(self, a, b):
        return a + (b - a) * self.random()

    def expovariate(self, lambd=1.0):
        return -math.log(1.0 - self.random()) / lambd

    def randrange(self, n):
        return math.floor(self.random() * n)

    def choice(self, items):
        return items[self.randrange(len(items))]


class Monitor:
    """A tally, or as much of a level as does not depend on time."""

    def __init__(self, name):
        self.values = []

    def add(self, value):
        self.values.append(value)
        self.count, self.total, self.value = len(self.values), sum(self.values), sum(self.values)

    def quantile(self, q):
        return sorted(self.values)[math.ceil(q * len(self.values)) - 1]


def by_value(thing):
    return pickle.loads(pickle.dumps(thing))


class Page:
    def __init__(self):
        self.changes, self.publications, self.births = [], [], {}
        self.letters = defaultdict(dict)


class Process:
    """The calls of a model. One that has `execute_bag` takes bags."""

    lookahead = 0.0

    def init(self): ...
    def commit(self, event): ...
    def result(self): ...

    def send(self, to, delay, data=None, *, priority=0):
        to = self.world.names.get(to, to)
        receipt = Receipt(self.after(delay, to == self.id), to, self.stamp(priority))
        self.world.page(receipt.instant).letters[to][receipt.key] = by_value(data)
        return receipt

    def retract(self, receipt):
        world = self.world
        if receipt.to != self.id:
            in_time = receipt.instant >= self.after(None)
        else:
            in_time = (receipt.instant, receipt.key) > (world.instant, world.reading)
        if in_time:
            world.page(receipt.instant).letters[receipt.to].pop(receipt.key, None)
        return in_time

    def record(self, kind, /, **fields):
        self.world.records[kind].append({"time": self.now, "process": self.id, **by_value(fields)})

    def print(self, *values):
        self.world.printed += " ".join(map(str, values)) + "\n"

    def stop(self, delay=None):
        self.world.stop = min(self.world.stop, self.after(delay))

    def subscribe(self, group):
        self.world.page(self.after(None)).changes.append((set.add, group, self.id))

    def unsubscribe(self, group):
        self.world.page(self.after(None)).changes.append((set.discard, group, self.id))

    def publish(self, group, delay, data=None, *, priority=0):
        self.world.page(self.after(delay)).publications.append((group, self.stamp(priority), by_value(data)))

    def spawn(self, process, delay=None):
        child = 2**62 + next(self.child_numbers) // 4
        self.world.page(self.after(delay)).births[child] = by_value(process)
        return child

    def terminate(self):
        self.leaving = True

    def stamp(self, priority):
        self.stamps += 1
        return priority, self.id, self.stamps

    def after(self, delay, to_self=False):
        time, step = self.world.instant
        least = 0.0 if to_self or step == -1 else self.lookahead
        delay = least if delay is None else delay
        if delay < least:
            raise ValueError("below the lookahead")
        return (time, step + 1) if time + delay == time else (time + delay, 0)


class Failed(Exception):
    """Its argument is a Failure."""


class World:
    """A run of these processes, numbered from 0. Each input is (to, time, data, priority)."""

    def __init__(self, seed, processes, inputs=(), names=None):
        self.seed, self.names = seed, names or {}
        self.diary, self.dates = {}, []
        self.living, self.legacies = {}, {}
        self.groups, self.records, self.printed = defaultdict(set), defaultdict(list), ""
        self.instant, self.reading, self.stop = (0.0, -1), (), (math.inf, 0)
        self.committed, self.dropped, self.last_event = 0, 0, 0.0
        self.founders = dict(enumerate(processes))
        for number, (to, time, data, priority) in enumerate(inputs):
            self.page((time, 0)).letters[self.names.get(to, to)][priority, -1, number] = by_value(data)

    def page(self, instant):
        if instant not in self.diary:
            self.diary[instant] = Page()
            heapq.heappush(self.dates, instant)
        return self.diary[instant]

    def run(self, until=math.inf):
        """Go on to `until`. Return the Outcome, or the Failure that ended the run."""
        try:
            while self.founders:
                pid = next(iter(self.founders))
                self.bear(pid, self.founders.pop(pid))
            while self.dates and self.dates[0][0] < until and self.dates[0] < self.stop:
                self.instant = heapq.heappop(self.dates)
                self.read(self.diary[self.instant])
                del self.diary[self.instant]
            return self.outcome(until)
        except Failed as failed:
            return failed.args[0]

    def read(self, page):
        for change, group, pid in page.changes:
            change(self.groups[group], pid)
        for group, key, data in page.publications:
            for pid in self.groups[group] & self.living.keys():
                page.letters[pid][key] = by_value(data)
        for pid in sorted({*page.births, *page.letters}):
            if pid in page.births:
                self.bear(pid, page.births[pid])
            letters = page.letters[pid]
            while letters and pid in self.living:
                process = self.living[pid]
                bag = hasattr(process, "execute_bag")
                keys = sorted(letters) if bag else [min(letters)]
                self.reading = (math.inf,) if bag else keys[0]
                events = [
                    SimpleNamespace(time=self.instant[0], priority=key[0], source=key[1], data=data, memo=None)
                    for key, data in [(key, letters.pop(key)) for key in keys]
                ]
                process.now = self.last_event = self.instant[0]
                self.ask(process, *((process.execute_bag, list(events)) if bag else (process.execute, events[0])))
                for event in events:
                    self.ask(process, process.commit, event)
                self.committed += len(events)
                self.see_off(process)
            self.dropped += len(letters)

    def bear(self, pid, process):
        process.world, process.id, process.now, process.rng = self, pid, self.instant[0], Stream(self.seed, pid)
        process.stamps, process.child_numbers, process.leaving = 0, long_words(2**64 - 1, pid), False
        self.living[pid], self.reading = process, ()
        self.ask(process, process.init)
        self.see_off(process)

    def see_off(self, process):
        if process.leaving:
            self.legacies[process.id] = by_value(self.ask(process, process.result))
            del self.living[process.id]

    def ask(self, process, hook, *arguments):
        try:
            return hook(*arguments)
        except (ArithmeticError, ValueError) as error:  # any other is a slip in the test's own model
            raise Failed(Failure(process.id, process.now)) from error

    def outcome(self, until):
        end = min(until, self.stop[0])
        values = dict(self.legacies)
        for pid, process in sorted(self.living.items()):
            process.now = self.last_event if end == math.inf else end
            values[pid] = by_value(self.ask(process, process.result))
        waiting = any(
            page.births or page.publications or any(mail and pid in self.living for pid, mail in page.letters.items())
            for page in self.diary.values()
        )
        return Outcome(
            {pid: value for pid, value in values.items() if value is not None},
            {kind: list(rows) for kind, rows in self.records.items()},
            self.last_event,
            "stopped" if self.stop < (until, 0) else "until" if waiting else "drained",
            self.committed,
        )
