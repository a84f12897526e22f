"""SimPyProcess. What is expected comes from SimPy itself, running the same functions in one environment."""

import itertools
import math
import random
import subprocess
import sys
import traceback
import warnings

import pytest
import simpy
from hypothesis import example, given, settings
from hypothesis import strategies as st

import musik


class Part(musik.SimPyProcess):
    """Hands its environment to the function that it is given."""

    lookahead = 1.0

    def __init__(self, make):
        self.make, self.log = make, []

    def setup(self, env):
        self.make(self, env)

    def result(self):
        return self.log


def model_of(*processes):
    model = musik.Model()
    for process in processes:
        model.add(process if isinstance(process, musik.SimProcess) else Part(process))
    return model


def listen(env, store, log):
    while True:
        item = yield store.get()
        log.append((env.now, item))


def workshop(env, log):
    """Preemption, interrupts, a container and conditions, with many events at equal times."""
    bench, tank = simpy.PreemptiveResource(env), simpy.Container(env, capacity=10)

    def job(number):
        yield env.timeout(number)
        with bench.request(priority=-(number % 3)) as turn:
            try:
                if turn in (yield turn | env.timeout(2)):
                    yield env.timeout(3) & tank.put(1)
                    log.append((env.now, number, "done", tank.level))
                else:
                    log.append((env.now, number, "gave up"))
            except simpy.Interrupt:
                log.append((env.now, number, "preempted"))

    for number in range(12):
        env.process(job(number))


def test_an_uncut_model_runs_as_in_simpy():
    env, expected = simpy.Environment(), []
    workshop(env, expected)
    env.run()
    result = musik.run(model_of(lambda part, env: workshop(env, part.log)))
    assert {entry[2] for entry in expected} == {"done", "gave up", "preempted"}
    assert (result.values[0], result.time, result.reason) == (expected, env.now, "drained")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 1e6), max_size=12))
@example([2.0**-53, 1 + 2.0**-52])  # no one delay leads from the first of these to the second
@example([3 * 2.0**-53, 1 + 3 * 2.0**-52])
def test_times_are_simpys_to_the_last_bit(times):
    def make(part, env):
        for time in times:
            env.timeout(time).callbacks.append(lambda _: part.log.append((env.now, part.now)))

    assert musik.run(model_of(make)).values[0] == [(time, time) for time in sorted(times)]


def test_ports_names_delays_and_copies():
    def sender(part, env):
        def talk():
            box = ["first"]
            yield part.outport(1, "a").put(box)
            box[0] = "second"
            yield part.outport(1, "b", delay=2).put(box)
            yield env.timeout(5)
            part.outport(1, "a").put("slow", delay=4)
            part.outport(1).put("plain")

        env.process(talk())

    def receiver(part, env):
        part.log = {"a": [], "b": [], None: []}
        for port, log in part.log.items():
            env.process(listen(env, part.inport(port), log))

    log = musik.run(model_of(sender, receiver)).values[1]
    assert log == {"a": [(1, ["first"]), (9, "slow")], "b": [(2, ["second"])], None: [(6, "plain")]}


def test_at_equal_times_the_environments_own_events_come_first():
    def make(part, env):
        env.process(listen(env, part.inport(), part.log))
        env.timeout(3).callbacks.append(lambda _: part.log.append((env.now, "own")))

    model = model_of(make)
    model.schedule(0, 3, "arrival", priority=-5)
    assert musik.run(model).values[0] == [(3, "own"), (3, "arrival")]


def test_clock_starts_at_birth_and_ends_with_the_run():
    class Child(Part):
        def result(self):
            return self.log, self.env.now

    def child(part, env):
        env.timeout(1).callbacks.append(lambda _: part.log.append(env.now))

    result = musik.run(model_of(lambda part, env: part.spawn(Child(child), 4.0)), until=20)
    assert result.values[max(result.values)] == ([5], 20)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda part, env: env.run(), "remove env.run"),
        (lambda part, env: env.step(), "remove env.run"),
        (lambda part, env: part.outport(1, "jobs", delay=0.5).put(1), "lookahead"),
        (lambda part, env: part.outport(1, "jobs").put(env.process(listen(env, part.inport(), []))), "pickle"),
        (lambda part, env: part.outport(1, "job").put(1), r"inport\('job'\) of Part 1, which has inport\('jobs'\)"),
        (lambda part, env: part.send(1, 1.0), r"call self.inport\(\) in setup"),
    ],
)
def test_mistakes_are_named(action, message):
    def make(part, env):
        env.timeout(1).callbacks.append(lambda _: action(part, env))

    with pytest.raises(musik.ModelError, match=message):
        musik.run(model_of(make, lambda part, env: part.inport("jobs")))


def test_failure_in_a_simpy_process_shows_its_line():
    def faulty(env):
        yield env.timeout(2)
        raise KeyError("lost")

    with pytest.raises(musik.ModelError) as caught:
        musik.run(model_of(lambda part, env: env.process(faulty(env))))
    assert (caught.value.time, type(caught.value.__cause__)) == (2, KeyError)
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].name == "faulty"


def test_the_global_generator_draws_a_warning():
    def gambler(env):
        while True:
            yield env.timeout(1 + random.random())

    with pytest.warns(RuntimeWarning, match="use self.rng") as warned:
        musik.run(model_of(lambda part, env: env.process(gambler(env))), until=20)
    assert len(warned) == 1


def test_musik_imports_without_simpy_and_says_what_is_missing():
    script = (
        "import sys; sys.modules['simpy'] = None; import musik, musik.examples.jackson_simpy as example;"
        "print('imported'); musik.run(example.build(), 1)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "imported" in done.stdout
    assert "needs SimPy; install it" in done.stderr


class Feeder(musik.PeriodicProcess):
    """Sends its partner a numbered job at every tick, with the number of replies so far."""

    lookahead, optimistic, sent, replies = 1.0, True, 0, 0

    def tick(self):
        self.sent += 1
        self.send(self.id + 3, 1.0, (self.sent, self.replies))

    def handle(self, event):
        self.replies += 1


def serve(env, jobs, reply, log):
    servers = simpy.Resource(env, capacity=2)

    def job(number, replies):
        with servers.request() as turn:
            yield turn
            yield env.timeout(math.sqrt(2 + (number + replies) % 3) + 1e-3)
        log.append((env.now, number, replies))
        reply(number)

    while True:
        env.process(job(*(yield jobs.get())))


def served_in_simpy_alone(until):
    env, log, replies = simpy.Environment(), [], []
    jobs = simpy.Store(env)

    def later(action, item):
        env.timeout(1.0).callbacks.append(lambda _: action(item))

    def feed():
        for number in itertools.count(1):
            yield env.timeout(1.0)
            later(jobs.put, (number, len(replies)))

    env.process(feed())
    env.process(serve(env, jobs, lambda number: later(replies.append, number), log))
    env.run(until)
    return dict.fromkeys((3, 4, 5), log)


def fed_servers():
    def make(part, env):
        env.process(serve(env, part.inport(), part.outport(part.id - 3).put, part.log))

    return model_of(*[Feeder()] * 3, *[make] * 3)


@pytest.mark.parametrize("options", [{}, {"ranks": 3, "transport": "simulated", "chaos": 1, "sync": "conservative"}])
def test_plain_neighbours_and_a_pause(options):
    with musik.Simulation(fed_servers(), **options) as simulation:
        for until in (30.5, 80):
            assert simulation.run(until).values == served_in_simpy_alone(until)


@pytest.mark.parametrize("sync", [None, "optimistic"])
@pytest.mark.parametrize("chaos", [1, 2, 3])
def test_optimistic_neighbours(chaos, sync):
    result = musik.run(fed_servers(), 80, ranks=3, transport="simulated", chaos=chaos, sync=sync)
    assert result.stats.rolled_back > 0
    assert result.values == served_in_simpy_alone(80)


def test_without_its_flag_it_moves_and_resumes(tmp_path):
    with musik.Simulation(fed_servers(), ranks=2, transport="simulated") as simulation:
        simulation.run(20.5)
        simulation.migrate(4, 0)
        simulation.run(50)
        simulation.save(tmp_path / "half")
    with musik.Simulation.load(tmp_path / "half") as simulation:
        assert simulation.run(80).values == served_in_simpy_alone(80)


def test_a_timeout_that_only_rounding_makes_negative_is_none():
    def make(part, env):
        def sleeper():
            yield env.timeout(0.1)
            yield env.timeout(0.2)
            yield env.timeout(0.3 - env.now)
            part.log.append(env.now)
            yield env.timeout(0.29 - env.now)

        env.process(sleeper())

    assert 0.3 - (0.1 + 0.2) < 0
    with pytest.raises(musik.ModelError, match=r"Negative delay -0\.01"):
        musik.run(model_of(make))


def test_waiting_for_an_event_of_another_environment_is_an_error():
    def stray():
        yield simpy.Environment().timeout(1)

    with pytest.raises(musik.ModelError, match=r"stray \(.*line \d+\) waits for an event of another environment"):
        musik.run(model_of(lambda part, env: env.process(stray())))


def traced(env, log):
    def schedule(event, *more, inner=env.schedule):
        log.append((env.now, type(event).__name__))
        inner(event, *more)

    env.schedule = schedule
    workshop(env, [])


def test_a_patched_schedule_sees_every_event():
    env, expected = simpy.Environment(), []
    traced(env, expected)
    env.run()
    assert musik.run(model_of(lambda part, env: traced(env, part.log))).values[0] == expected


def test_patches_of_simpy_s_classes_are_honoured(monkeypatch):
    made, original = [], simpy.Timeout.__init__
    monkeypatch.setattr(simpy.Timeout, "__init__", lambda *given: made.append(given[2]) or original(*given))
    musik.run(model_of(lambda part, env: env.timeout(4)))
    assert made == [4]


def bank(env, log):
    """As a script would have it: the functions of `random`, and whole times."""

    def customer(counter):
        with counter.request() as turn:
            yield turn
            yield env.timeout(random.randint(1, 5))
        log.append((repr(env.now), random.gauss(0, 1)))

    def source(counter):
        while True:
            yield env.timeout(random.randint(1, 6))
            env.process(customer(counter))

    env.process(source(simpy.Resource(env)))


class Script(Part):
    uncut = optimistic = True
    lookahead = 0.0


def bank_in_simpy(seed, until):
    env, log = simpy.Environment(), []
    random.seed(seed)
    bank(env, log)
    env.run(until)
    return log


def test_an_uncut_script_has_random_to_itself_and_branches(tmp_path):
    expected, model = bank_in_simpy(42, 200), musik.Model(seed=42)
    model.add(Script(lambda part, env: bank(env, part.log)))
    outside = random.getstate()
    with musik.Simulation(model) as simulation:
        assert len(simulation.run(100).values[0]) % 2  # so `gauss` has a value in hand
        simulation.save(tmp_path / "half")
    assert random.getstate() == outside
    with musik.Simulation.load(tmp_path / "half") as one, musik.Simulation.load(tmp_path / "half") as other:
        for until in (150, 200):
            random.random()
            assert one.run(until).values == other.run(until).values
        assert one.result().values[0] == expected


def test_each_uncut_part_has_a_stream_of_its_own_that_rolls_back():
    def make(part, env):
        def nag():
            while True:
                yield env.timeout(5)
                part.send((part.id + 1) % 3, 0.0)

        part.inport()
        bank(env, part.log)
        env.process(nag())

    model = model_of(*[Script(make)] * 3)
    result = musik.run(model, 200, ranks=3, transport="simulated")
    assert result.stats.rolled_back > 0
    assert [[(float(time), draw) for time, draw in result.values[pid]] for pid in range(3)] == [
        [(float(time), draw) for time, draw in bank_in_simpy(pid << 64, 200)] for pid in range(3)
    ]


UNCUT = """
import sys, musik
from random import randint, random

def dice(env, log, draw=random):
    while True:
        yield env.timeout(1)
        log.append((randint(1, 99), draw()))

class Game(musik.SimPyProcess):
    uncut = True

    def setup(self, env):
        self.log = []
        env.process(dice(env, self.log))

    def result(self):
        return self.log

model = musik.Model(seed=7)
model.add(Game())
with musik.Simulation(model) as simulation:
    simulation.run(2.5)
    simulation.save("saved")
"""


def test_functions_that_a_script_took_from_random_stay_with_its_stream(tmp_path):
    subprocess.run([sys.executable, "-c", UNCUT], cwd=tmp_path, check=True)
    with musik.Simulation.load(tmp_path / "saved") as simulation:
        twin = random.Random(7)
        assert simulation.run(6).values[0] == [(twin.randint(1, 99), twin.random()) for _ in range(5)]


def test_verify_lets_an_uncut_script_draw_from_random():
    model = model_of(Script(lambda part, env: bank(env, part.log)))
    assert musik.verify(model, 20, skip=("interpreters", "resume", "ranks")).faults == []


def stepped(env, log):
    def step(inner=env.step):
        log.extend([(env.peek(), type(env._queue[0][3]).__name__)] if env._queue else [])
        inner()

    env.step = step
    workshop(env, [])


def test_a_wrapper_of_step_sees_every_event():
    env, expected = simpy.Environment(), []
    stepped(env, expected)
    env.run()
    assert musik.run(model_of(lambda part, env: stepped(env, part.log))).values[0] == expected
    with pytest.raises(musik.ModelError, match="does not call it"):
        musik.run(model_of(lambda part, env: (setattr(env, "step", lambda: None), env.timeout(1))))


DESK = None


def test_a_resource_in_a_global_variable_is_refused_at_a_save(tmp_path, monkeypatch):
    class Careless(musik.SimPyProcess):
        def setup(self, env):
            global DESK
            DESK = simpy.Resource(env)

    monkeypatch.setattr(sys.modules[__name__], "DESK", None)
    with warnings.catch_warnings(action="ignore"), musik.Simulation(model_of(Careless())) as simulation:
        with pytest.raises(ValueError, match="DESK holds the environment of a SimPyProcess"):
            simulation.save(tmp_path / "saved")
        assert simulation.run().reason == "drained"
