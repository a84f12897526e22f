"""Generators and coroutines as state. What is expected comes from running the same function with no saving at all.

MUSIK_SEEDS=5000 tries that many generated functions.
"""

import gc
import importlib
import os
import random
import subprocess
import sys
import types
import weakref
from collections import deque
from pathlib import Path

import generated
import pytest

from musik import topology
from musik.state import dropping, pickling, plans, tape
from musik.state.frames import form, interpreter
from musik.state.snapshot import Keeper

SEEDS = int(os.environ.get("MUSIK_SEEDS", 48))
MOST_STEPS = 40


class Holder:
    def __init__(self, **attributes):
        vars(self).update(attributes)


def keeper_of(holder):
    return Keeper(holder, (), frozenset(), None, True)


def copied(value):
    return tape.write_process(value, None).tape().open(())


def pickled(value):
    return pickling.loads(pickling.dumps(value))


@pytest.fixture
def module_of(monkeypatch):
    def make(text, name="made_up"):
        module = types.ModuleType(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile(text, f"{name}.py", "exec"), vars(module))
        return module

    return make


def step(module, state, number):
    """Resume it with a value or an exception that depends on the number alone. Return what came out."""
    rng = random.Random(number)
    try:
        if number and rng.random() < 0.12:
            return state.generator.throw(module.Poke(number))
        return state.generator.send(rng.randrange(5) if number else None)
    except (StopIteration, module.Poke, RuntimeError) as end:
        return "end", repr(end)


def life(module, between):
    """All that `main` gives and notes, when `between` comes before every step and returns the state to go on with."""
    box = module.Box()
    state, seen = Holder(box=box, generator=module.main(box, 1)), []
    del box
    for number in range(MOST_STEPS):
        state = between(state, number)
        seen.append((step(module, state, number), len(state.box.log)))
        if type(seen[-1][0]) is tuple:
            break
    log = list(state.box.log)
    state.generator.close()
    return seen, log, state.box.log[len(log) :]


def silently(module, action):
    before = len(module.OUTSIDE)
    outcome = action()
    assert module.OUTSIDE[before:] == []
    return outcome


def check_generated(module, seed):
    rng, kept = random.Random(seed), []

    def roll_back(state, number):
        keeper = keeper_of(state)
        saved = silently(module, keeper.save_attributes)
        kept.append(saved)  # as a history would, which must not put off what the model itself drops
        for _ in range(2):
            for ahead in range(rng.choice([1, 2, 5, MOST_STEPS])):
                step(module, state, number + ahead and rng.randrange(1, 999))
            silently(module, lambda: keeper.restore_attributes(saved))
        return state

    def go_on_with(duplicate):
        def between(state, number):
            twin = silently(module, lambda: duplicate(state))
            dropping.arm(dropping.within((state,), ()), False)
            dropping.arm(dropping.within((twin,), ()), True)
            silently(module, vars(state).clear)
            return twin

        return between

    expected = life(module, lambda state, number: state)
    for between in (roll_back, go_on_with(copied), go_on_with(pickled)):
        assert life(module, between) == expected, f"seed {seed}"
    silently(module, kept.clear)
    return len(expected[0])


def test_generated_functions_are_saved_and_copied_at_every_yield(module_of):
    steps = [check_generated(module_of(generated.source(seed)), seed) for seed in range(SEEDS)]
    assert sum(steps) > 8 * SEEDS


def test_so_they_are_under_a_tracer_that_reads_their_variables(module_of):
    lines = []

    def tracer(frame, event, argument):
        if frame.f_code.co_filename != "made_up.py":
            return None
        lines.append(len(frame.f_locals))
        return tracer

    earlier = sys.gettrace()
    sys.settrace(tracer)
    try:
        for seed in range(8):
            module = module_of(generated.source(seed).replace("counted(box, 3)", "range(3)"))  # a tracer holds it
            check_generated(module, seed)
    finally:
        sys.settrace(earlier)
    assert len(lines) > 1000


def test_so_they_are_in_development_mode():
    """Its allocator notices a write out of bounds, and memory that is used after it was freed."""
    program = (
        "import sys, types, generated, test_frames\n"
        "for seed in range(12):\n"
        "    module = sys.modules['made_up'] = types.ModuleType('made_up')\n"
        "    exec(generated.source(seed), vars(module))\n"
        "    print(test_frames.check_generated(module, seed))\n"
    )
    folders = [str(Path(__file__).parents[up]) for up in range(3)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
    done = subprocess.run([sys.executable, "-X", "dev", "-c", program], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr, len(done.stdout.split())) == (0, "", 12)


def holding(mark, log):
    def inner():
        try:
            raise KeyError(mark)
        except KeyError:
            log.append((yield mark))

    for _ in (mark, mark):
        with Quiet():
            yield from inner()


class Quiet:
    def __enter__(self):
        return self

    def __exit__(self, *_):
        return None


def test_reference_counts_stay_over_a_million_cycles():
    cycles = 1_000_000 if form.__file__.endswith(".so") else 5000
    mark, log = Holder(), []
    generator = holding(mark, log)
    next(generator)
    plan = plans.plan_for(generator).saving
    inner = generator.gi_yieldfrom
    watched = mark, log, generator, inner, holding, holding.__code__, inner.gi_code, globals()

    def cycle(count, ends):
        for _ in range(count):
            outer_body, inner_body = plan.body(generator), plan.body(inner)
            if ends:
                generator.close()
            plan.fill(generator, outer_body)
            plan.fill(inner, inner_body)

    cycle(2, True)
    copied(generator)
    gc.collect()
    counts, blocks = [sys.getrefcount(each) for each in watched], sys.getallocatedblocks()
    cycle(cycles, False)
    cycle(cycles // 20, True)
    for _ in range(cycles // 200):
        copied(generator)
    gc.collect()
    assert [sys.getrefcount(each) for each in watched] == counts
    assert sys.getallocatedblocks() - blocks < cycles // 1000 + 200
    assert (generator.send("one"), log) == (mark, ["one"])


def tidy(log):
    try:
        yield 1
        yield 2
    finally:
        TIDIED.append(log)


TIDIED = []


@pytest.fixture
def tidied():
    gc.collect()
    TIDIED.clear()
    return TIDIED


def started(generator):
    next(generator)
    return generator


@pytest.mark.parametrize("duplicate", [copied, pickled])
def test_dropping_a_copy_runs_nothing_and_frees_it(duplicate, tidied):
    original = started(tidy("original"))
    twin = duplicate(original)
    gone = weakref.ref(twin)
    assert next(twin) == 2
    del twin
    assert (gone(), tidied) == (None, [])
    del original
    assert tidied == ["original"]


def test_a_rollback_drops_later_generators_silently_even_in_a_cycle(tidied):
    holder = Holder(first=started(tidy("first")), others=[])
    keeper = keeper_of(holder)
    saved = keeper.save_attributes()
    ring = []
    ring.append(started(tidy(ring)))
    holder.others.append(ring)
    holder.second = started(tidy("second"))
    del ring
    keeper.restore_attributes(saved)
    gc.collect()
    assert (tidied, holder.others, next(holder.first)) == ([], [], 2)


def test_a_snapshot_does_not_put_off_what_the_model_drops(tidied):
    holder = Holder(task=started(tidy("task")))
    keeper = keeper_of(holder)
    saved = keeper.save_attributes()
    for times in (1, 2):
        holder.task = None
        assert tidied == ["task"] * times
        keeper.restore_attributes(saved)
        assert next(holder.task) == 2


def over(items):
    for item in items:  # noqa: UP028
        yield item


@pytest.mark.parametrize("duplicate", [copied, pickled])
@pytest.mark.parametrize("kind", [list, dict.fromkeys, deque])
def test_a_loop_over_what_leads_back_to_its_generator_goes_on_where_it_was(kind, duplicate):
    members = [Holder(number=number) for number in range(4)]
    items = kind(members)
    members[0].loop = started(started(over(items)))
    twins = duplicate(items)
    assert list(next(iter(twins)).loop) == list(twins)[2:]


@pytest.mark.parametrize("duplicate", [copied, pickled])
def test_one_that_has_finished_keeps_its_name(duplicate):
    generator = over(())
    next(generator, None)
    twin = duplicate(generator)
    twin = duplicate(twin)
    assert (twin.__qualname__, list(twin)) == ("over", [])


def test_a_frame_can_be_put_forward_to_its_end_without_running(tidied):
    generator = started(tidy("once"))
    plans.plan_for(generator).saving.fill(generator, ())
    assert (list(generator), tidied) == ([], [])


class Breakdown(Exception):
    def __init__(self, machine, hours):
        super().__init__(f"{machine} is down")
        self.hours = hours


class Outage(TimeoutError):
    def __init__(self, machine, hours):
        super().__init__(f"{machine} is down")
        self.hours = hours


def repair(kind):
    try:
        raise kind("lathe", 3) from KeyError("belt")
    except kind as error:
        yield
        yield str(error), error.hours, error.__cause__.args, sys.exception() is error


@pytest.mark.parametrize("duplicate", [copied, pickled])
@pytest.mark.parametrize("kind", [Breakdown, Outage])
def test_the_exception_being_handled_comes_whole(kind, duplicate):
    assert next(duplicate(started(repair(kind)))) == ("lathe is down", 3, ("belt",), True)


def test_a_rollback_leaves_it_the_same_exception():
    holder = Holder(error=Breakdown("lathe", [3]))
    error, keeper = holder.error, keeper_of(holder)
    saved = keeper.save_attributes()
    error.hours.append(4)
    error.args, error.note = (), "new"
    keeper.restore_attributes(saved)
    assert (holder.error is error, error.args, vars(error)) == (True, ("lathe is down",), {"hours": [3]})


async def nap():
    return await Nap()


class Nap:
    def __await__(self):
        return doze().__await__()


@types.coroutine
def blink():
    return (yield "asleep")


async def doze():
    return 1 + await blink()


def test_a_coroutine_that_awaits_by_way_of_another_s_wrapper():
    coroutine = nap()
    assert coroutine.send(None) == "asleep"
    for each in (pickled(coroutine), coroutine):
        with pytest.raises(StopIteration, match="42"):
            each.send(41)


def test_one_that_is_running_is_refused():
    def itself():
        yield copied(generator)

    generator = itself()
    with pytest.raises(TypeError, match=r"itself is running"):
        next(generator)


def test_an_asynchronous_generator_is_refused_by_name():
    async def feed():
        yield 1

    with pytest.raises(TypeError, match=rf"feed \(.*test_frames.py, line {feed.__code__.co_firstlineno}\): it is asy"):
        copied(feed())


@pytest.mark.skipif(form.__file__.endswith(".py"), reason="it takes a generator that Cython has compiled")
def test_one_that_cython_compiled_is_refused_by_name():
    with pytest.raises(TypeError, match=r"generator _factorings \(.*grid.py, line \d+\): Cython has compiled it"):
        copied(topology.grid._factorings(4, (2, 2)))


@pytest.fixture
def unknown(monkeypatch):
    def forget():
        interpreter.layout.cache_clear()
        plans.forget()

    forget()
    yield monkeypatch
    monkeypatch.undo()
    forget()


def test_an_unknown_interpreter_is_refused_by_name(unknown):
    unknown.setattr(interpreter, "_DESCRIBED", ((3, 9),))
    line = tidy.__code__.co_firstlineno + 2
    with pytest.raises(TypeError, match=rf"tidy \(.*, line {line}\): musik knows .* 3.9, and not of 3.1"):
        copied(started(tidy(None)))


def test_no_wrong_description_passes_its_trial():
    right = interpreter.layout()
    offsets = [name for name, value in right._asdict().items() if type(value) is int]
    wrong = [right._replace(**{name: getattr(right, name) + 8}) for name in offsets if name not in ("locals", "tag")]
    names = [f"musik.state.frames.cpython3{minor}" for minor in range(11, 15)]
    wrong += [other for name in names if (other := importlib.import_module(name).LAYOUT) is not right]
    assert interpreter.holds(right)
    assert [layout for layout in wrong if interpreter.holds(layout)] == []


WORKER = "def work(count):\n    for step in range(count):\n        yield step + 1\n"
NESTED = "def outer():\n" + "".join(f"    {line}\n" for line in WORKER.splitlines()) + "    return work\nwork = outer()"


@pytest.mark.parametrize("text", [WORKER, NESTED])
def test_a_pickle_goes_on_in_the_same_code_wherever_it_stands_and_in_no_other(text, module_of):
    data = pickling.dumps(started(module_of(text).work(3)))
    moved = module_of("# a comment\n\n" + text)
    twin = pickling.loads(data)
    assert (twin.gi_frame.f_globals, list(twin)) == (vars(moved), [2, 3])
    module_of(text.replace("+ 1", "+ 2"))
    with pytest.raises(ValueError, match=r"the code of (outer.<locals>.)?work has changed"):
        pickling.loads(data)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda body: (body[0], body[1][:1] + b"\x00\x00\x00\x00" + body[1][5:], *body[2:]),
        lambda body: (body[0], body[1][:1] + b"\x00\x00\x00\x10" + body[1][5:], *body[2:]),
        lambda body: (body[0], b"\x04" + body[1][1:], *body[2:]),
        lambda body: (body[0], body[1] + bytes(99), *body[2:-1], *[None] * 99, ()),
        lambda body: (*body[:2], "no exception", *body[3:]),
        lambda body: body[:-2] + body[-1:],
    ],
)
def test_contents_that_do_not_fit_are_refused(spoil):
    plan = plans.plan_for(generator := started(over([1, 2])))
    head, body = plan.take(generator)
    with pytest.raises(ValueError, match="over does not fit its code"):
        plan.fill(plan.make(head), spoil(body))
