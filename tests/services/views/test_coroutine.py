"""CoroutineProcess and Interrupt."""

import inspect
import math
import traceback

import pytest

import musik


class Script(musik.CoroutineProcess):
    """Runs the generator function that it is given, which notes what it sees."""

    def __init__(self, body):
        self.body, self.notes = body, []

    def run(self):
        return self.body(self)

    def note(self, value=None):
        self.notes.append((self.now, value.data if isinstance(value, musik.Event) else value))

    def result(self):
        return self.notes


def play(body, *inputs, until=math.inf):
    model = musik.Model()
    model.add(Script(body))
    for time, data in inputs:
        model.schedule(0, time, data)
    return musik.run(model, until)


def test_waits_and_sub_generators():
    def nap(self, length):
        yield self.wait(length)
        return 2 * length

    def body(self):
        self.note()
        self.note((yield self.wait(0)))
        self.note((yield from nap(self, 1.5)))

    assert play(body).values[0] == [(0, None), (0, None), (1.5, 3.0)]


def test_events_keep_in_the_mailbox_in_order():
    def body(self):
        yield self.wait(5)
        self.note(len(self.mailbox))
        while True:
            event = yield self.receive()
            self.note((event.time, event.source, event.data))

    notes = play(body, (1, "a"), (2, ["b"]), (5, "c"), (7, "d")).values[0]
    assert notes == [(5, 3), (5, (1, -1, "a")), (5, (2, -1, ["b"])), (5, (5, -1, "c")), (7, (7, -1, "d"))]


def test_filter_leaves_the_other_events():
    def body(self):
        self.note((yield self.receive(lambda event: event.data > 3)))
        self.note((yield self.receive(lambda event: event.data == 2)))
        self.note([event.data for event in self.mailbox])

    assert play(body, (1, 1), (2, 2), (3, 3), (4, 4)).values[0] == [(4, 4), (4, 2), (4, [1, 3])]


def test_long_mailbox_needs_no_recursion():
    def body(self):
        yield self.wait(2)
        while (yield self.receive(timeout=0)):
            self.note()

    assert len(play(body, *[(1, None)] * 3000).values[0]) == 3000


def test_timeouts():
    def body(self):
        for timeout in (2, 2, 2, 0, math.inf):
            self.note((yield self.receive(timeout=timeout)))

    notes = play(body, (3, "early"), (5, "just in time"), (50, "late")).values[0]
    assert notes == [(2, None), (3, "early"), (5, "just in time"), (5, None), (50, "late")]


def test_a_timeout_that_was_beaten_leaves_nothing_pending():
    def body(self):
        yield self.receive(timeout=100)
        self.note((yield self.receive()))

    result = play(body, (1, "in time"), until=10)
    assert (result.values[0], result.reason) == ([], "drained")


@pytest.mark.parametrize(
    "wait", [lambda p: p.wait(3), lambda p: p.wait(), lambda p: p.receive(), lambda p: p.receive(timeout=3)]
)
def test_interrupt_ends_any_wait(wait):
    def inner(self):
        yield wait(self)

    def body(self):
        try:
            yield from inner(self)
        except musik.Interrupt as interrupt:
            self.note((interrupt.cause, interrupt.source))
        yield self.wait(10)
        self.note(len(self.mailbox))

    notes = play(body, (2, musik.Interrupt("fire")), (4, "letter")).values[0]
    assert notes == [(2, ("fire", musik.EXTERNAL)), (12, 1)]


def test_uncaught_interrupt_is_an_error():
    def body(self):
        yield self.wait()

    with pytest.raises(musik.ModelError) as caught:
        play(body, (2, musik.Interrupt("fire")))
    assert (caught.value.time, caught.value.__cause__.cause) == (2, "fire")


def test_return_terminates():
    def body(self):
        yield self.wait(1)

    assert play(body, (5, "too late"), until=3).reason == "drained"


def test_terminate_closes_the_generator_at_its_next_yield():
    def body(self):
        try:
            yield self.wait(2)
            self.terminate()
            self.note((yield self.receive()))
        finally:
            self.note("closed")

    assert play(body, (1, "unread")).values[0] == [(2, "closed")]


def test_spawned_coroutine_starts_at_its_birth():
    def child(self):
        yield self.wait(1)
        self.note("child")

    def parent(self):
        self.spawn(Script(child), 2.0)
        yield self.wait()

    assert sorted(play(parent).values.values()) == [[], [(3, "child")]]


def forgets_yield(self):
    self.wait(1)
    yield self.receive()


def forgets_last_yield(self):
    yield self.wait(1)
    self.receive()


def yields_number(self):
    yield 3.0


def yields_generator(self):
    yield yields_number(self)


def yields_twice(self):
    wait = self.wait(1)
    yield wait
    yield wait


def waits_backwards(self):
    yield self.wait(-1)


def times_out_backwards(self):
    yield self.receive(timeout=-1)


def filters_by_number(self):
    yield self.receive(5.0)


@pytest.mark.parametrize(
    ("body", "message", "shows_line"),
    [
        (forgets_yield, "did not yield it", True),
        (forgets_last_yield, "did not yield it", False),
        (yields_number, "yielded 3.0; write `yield self.wait", True),
        (yields_generator, "yield from", True),
        (yields_twice, "same wait twice", True),
        (waits_backwards, "delay", True),
        (times_out_backwards, "timeout must be 0 or more", True),
        (filters_by_number, "write timeout=", True),
        (lambda self: None, "must be a generator", False),
    ],
)
def test_mistakes_are_named(body, message, shows_line):
    with pytest.raises(musik.ModelError, match=message) as caught:
        play(body)
    if shows_line:
        assert f"in {body.__name__}" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("method", ["init", "execute"])
def test_overriding_the_driver_is_refused(method):
    with pytest.raises(TypeError, match=rf"overrides {method}\(\).*run\(\)"):
        type("Broken", (musik.CoroutineProcess,), {method: lambda self: None})


class Nag(musik.PeriodicProcess):
    """Orders a job, and interrupts its worker at every tick until it is done. Run ahead, it interrupts too often."""

    lookahead, optimistic, waiting = 0.25, True, False

    def tick(self):
        self.send(self.id + 3, 0.25, musik.Interrupt(self.now) if self.waiting else "job")
        self.waiting = True

    def handle(self, event):
        self.waiting = False


class Worker(musik.CoroutineProcess):
    lookahead = 0.25

    def run(self):
        while True:
            job = yield self.receive()
            done = self.now + 2.25
            while self.now < done:
                try:
                    yield self.wait(done - self.now)
                except musik.Interrupt as interrupt:
                    self.record("nagged", sent=interrupt.cause, by=interrupt.source)
            self.send(job.source, 0.25)


def office():
    model = musik.Model()
    model.add_many(6, lambda i: Nag() if i < 3 else Worker())
    return model


# An order at time 1 is answered at 3.75, after interrupts at 2 and 3; the next order is at 4.
NAGGED = [
    {"time": t + 0.25, "process": i + 3, "sent": t, "by": i} for t in range(1, 100) if t % 3 != 1 for i in range(3)
]


@pytest.mark.parametrize("options", [{}, {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "conservative"}])
def test_office_without_speculation(options):
    assert musik.run(office(), 100, **options).records("nagged") == NAGGED


@pytest.mark.parametrize("sync", [None, "optimistic"])
@pytest.mark.parametrize("chaos", [1, 2, 3])
def test_what_optimistic_neighbours_take_back_never_reaches_a_coroutine(chaos, sync):
    result = musik.run(office(), 100, ranks=3, transport="simulated", chaos=chaos, sync=sync)
    assert result.stats.rolled_back > 0
    assert result.stats.anti_sent > 0
    assert result.records("nagged") == NAGGED


def test_without_its_flag_it_moves_and_resumes(tmp_path):
    with musik.Simulation(office(), ranks=2, transport="simulated") as simulation:
        simulation.run(20.5)
        simulation.migrate(4, 0)
        simulation.run(50)
        simulation.save(tmp_path / "half")
    with musik.Simulation.load(tmp_path / "half") as simulation:
        assert simulation.run(100).records("nagged") == NAGGED


def test_run_may_be_an_async_def():
    async def nap(self, length):
        await self.wait(length)
        return 2 * length

    async def body(self):
        self.note(await nap(self, 1.5))
        self.note(await self.receive())
        try:
            await self.wait()
        except musik.Interrupt as interrupt:
            self.note(interrupt.cause)

    assert play(body, (1, "a"), (4, musik.Interrupt("b"))).values[0] == [(1.5, 3.0), (1.5, "a"), (4, "b")]


def test_the_calls_show_their_parameters():
    calls = musik.CoroutineProcess.wait, musik.CoroutineProcess.receive
    assert [list(inspect.signature(call).parameters)[1:] for call in calls] == [["delay"], ["where", "timeout"]]


def test_an_override_of_send_sees_the_waits():
    class Counting(Script):
        def send(self, to, delay, data=None, *, priority=0):
            self.note(delay)
            return super().send(to, delay, data, priority=priority)

    def body(self):
        yield self.wait(1)
        yield self.wait(2)

    model = musik.Model()
    model.add(Counting(body))
    assert musik.run(model).values[0] == [(0, 1), (1, 2)]
