"""Who speculates, and what rollback takes back."""

import math

import pytest
from tiny import Laggard, Script, everywhere, many, model_of, overtaken, simulated

import musik


class Runner(musik.SimProcess):
    """Ticks, and sets its flag at the times in `flips`. Notes the ticks that it ran ahead of its commits."""

    no_rollback = ("uncommitted", "ahead")

    def __init__(self, flips=None):
        self.flips, self.uncommitted, self.ahead = flips or {}, 0, set()

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        if self.uncommitted:
            self.ahead.add(self.now)
        self.uncommitted += 1
        self.optimistic = self.flips.get(self.now, self.optimistic)
        self.send(self.id, 1.0)

    def commit(self, event):
        self.uncommitted -= 1

    def result(self):
        return self.ahead


def ran_ahead(*runners, **options):
    """With no lookahead anywhere, LBTS passes one tick at a time."""
    return musik.run(model_of(*runners), 40, **simulated(2, **{"sync": None, **options})).values


class FlagOffOnTheClass(Runner):
    optimistic = False


class FlagOnOnTheClass(Runner):
    optimistic = True


class Dawdler(Runner):
    """Holds LBTS for many rounds at some ticks, so that any process which would speculate has the time to."""

    def execute(self, event):
        steps = event.data or 0
        if self.now % 10 == 1 and steps < 20:
            self.uncommitted += 1
            self.send(self.id, 0.0, steps + 1)
        else:
            super().execute(event)


@pytest.mark.parametrize("kind", [Runner, FlagOffOnTheClass])
@pytest.mark.parametrize("chaos", range(3))
def test_the_flag_starts_and_stops_speculation_in_mid_run(kind, chaos):
    ahead = ran_ahead(kind({10.0: True, 20.0: False, 30.0: True}), Dawdler(), chaos=chaos)
    assert not ahead[1]
    assert ahead[0] & set(range(11, 21))
    assert ahead[0] & set(range(31, 40))
    assert not ahead[0] & {*range(11), *range(21, 31)}


def test_the_flag_may_be_set_on_the_class_or_on_an_instance():
    on, off = Runner(), FlagOnOnTheClass()
    on.optimistic, off.optimistic = True, False
    ahead = ran_ahead(FlagOnOnTheClass(), on, off, Runner())
    assert [bool(times) for times in ahead.values()] == [True, True, False, False]
    assert (Runner.optimistic, FlagOnOnTheClass.optimistic) == (False, True)


def test_the_flag_may_come_from_a_mixin_or_be_set_on_the_class_later():
    mixed_in = type("MixedIn", (type("Eager", (), {"optimistic": True}), Runner), {})
    late = type("Late", (Runner,), {})
    late.optimistic = True
    ahead = ran_ahead(mixed_in({20.0: False}), late({20.0: False}), Runner())
    assert 0 < max(ahead[0]) <= 20
    assert 0 < max(ahead[1]) <= 20


@pytest.mark.parametrize(
    ("sync", "expected"),
    [
        (None, [True, False, False, False]),
        ("conservative", [False, False, False, False]),
        ("optimistic", [True, True, True, False]),
        ("adaptive", [True, True, True, False]),
        ("mixed", [False, True, False, False]),
        (lambda pid: pid >= 2, [False, False, True, False]),
    ],
)
def test_sync_overrides_the_flag_but_not_a_conservative_process(sync, expected):
    never = type("Never", (Runner, musik.ConservativeProcess), {})
    ahead = ran_ahead(FlagOnOnTheClass(), Runner(), Runner(), never({5.0: True}), sync=sync)
    assert [bool(times) for times in ahead.values()] == expected


def test_rollback_restores_the_flag():
    class Flipper(musik.OptimisticProcess):
        def execute(self, event):
            self.record("flag", on=self.optimistic)
            self.optimistic = event.data < 6

    result = musik.run(overtaken(Flipper), **simulated(2, sync=None))
    assert result.stats.rolled_back > 0
    assert [row["on"] for row in result.records("flag")] == [True] * 8 + [False] * 2


def test_a_mixed_process_gives_up_while_its_speculation_is_undone():
    def undone(base):
        kind = type("Victim", (base,), {"execute": lambda self, event: None})
        model = overtaken(kind, 60, [time + 0.5 for time in range(30)])
        return musik.run(model, **simulated(2, sync=None)).stats.rolled_back

    assert 0 < undone(musik.MixedProcess) < undone(musik.OptimisticProcess) / 2


@everywhere
def test_commit_records_and_prints_come_once_and_in_order(layout, capsys):
    committed = []

    class Diarist(musik.SimProcess):
        def init(self):
            self.seen = []

        def execute(self, event):
            self.seen.append(event.data)
            event.memo = self.seen
            self.record("entry", count=len(self.seen))
            self.print("at", self.now)

        def commit(self, event):
            committed.append((self.now, event.time, len(event.memo)))

    result, times = musik.run(overtaken(Diarist, 4), **layout), [0.5, 1.0, 2.0, 3.0, 3.5, 4.0]
    assert (result.stats.rolled_back > 0) == (layout.get("sync") == "optimistic")
    assert committed == [(time, time, count) for count, time in enumerate(times, 1)]
    assert result.records("entry") == [{"time": t, "process": 0, "count": n} for n, t in enumerate(times, 1)]
    assert capsys.readouterr().out == "".join(f"at {time}\n" for time in times)


@everywhere
def test_output_is_ordered_by_instant_then_process_then_as_emitted(layout, capsys):
    def speak(self, event):
        for word in "ab":
            self.print(f"{self.id}{word}")
        if event.data and self.id == 2:
            self.send(0, 0.0)

    model = many(3, Script, None, speak)
    for pid in (2, 1):
        model.schedule(pid, 1.0, True, priority=-pid)
    musik.run(model, **layout)
    assert capsys.readouterr().out.split() == ["1a", "1b", "2a", "2b", "0a", "0b"]


@pytest.mark.parametrize("sends", ["eager", "lazy"])
@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
@pytest.mark.parametrize("chaos", range(4))
def test_a_resent_event_is_not_mistaken_for_the_copy_that_it_replaces(chaos, cancellation, sends):
    def report(self, event):
        if event.data == "report":  # the same instant, source and number each time, but another payload
            self.send(2, 1.0, len(self.log))

    model = model_of(Script(react=report), Laggard(1.0, 2.0, 3.0), Script())
    model.schedule(0, 5.0, "report")
    result = musik.run(model, **simulated(chaos=chaos, cancellation=cancellation, sends=sends, bundle=1))
    assert result.stats.anti_sent > 0
    assert result.values[2] == [(6.0, 0, 4)]


@pytest.mark.parametrize("lbts", ["reduction", "null_messages"])
def test_a_non_aggressive_send_waits_for_a_rollback_that_is_due(lbts):
    """LBTS may pass an event that a straggler has overtaken, for what the straggler causes is a lookahead away."""

    def hop(self, event=None):
        self.send(self.rng.randrange(4), 1.0 + self.rng.random())

    model = many(4, Script, lambda self: [hop(self) for _ in range(5)], hop, 1.0)
    with musik.Simulation(model, **simulated(2, sends="non_aggressive", lbts=lbts)) as simulation:
        for pid in range(4):  # so that each takes its turn after the proxy
            simulation.migrate(pid, (pid + 1) % 2)
        stats = simulation.run(100).stats
    assert stats.rolled_back > 0
    assert stats.anti_sent == 0


def test_a_cascade_of_rollbacks_may_be_longer_than_the_stack_is_deep():
    class Domino(musik.OptimisticProcess):
        held = False

        def execute(self, event):
            self.held = self.held or event.data == "straggler"
            if not self.held and self.id < 2000:
                self.send(self.id + 1, 1.0)

    class Sluggard(Laggard):
        def init(self):
            self.send(self.id, 1.0, 800)

    model = many(2001, Domino)
    model.add(Sluggard())
    model.schedule(0, 2.0)
    unbounded = {"window": math.inf, "history_limit": 10**4}
    result = musik.run(model, **simulated(2, chaos=5, placement=lambda pid, ranks: pid // 2001, **unbounded))
    assert result.stats.secondary_rollbacks > 1500
    assert result.stats.committed == 801 + 2


def test_a_chaos_seed_repeats_a_run_exactly():
    def counts(chaos):
        stats = musik.run(overtaken(Script, 30, (0.5, 3.5, 9.5)), **simulated(chaos=chaos)).stats
        return stats.rolled_back, stats.lbts_rounds, stats.bundles

    assert counts(1) == counts(1)
    assert len({counts(chaos) for chaos in range(4)}) > 1


@pytest.mark.parametrize("saving", ["auto", "copy", "periodic"])
@pytest.mark.parametrize("straggler", [0.5, 1.5])
def test_state_that_only_speculation_made_unsavable_is_no_error(saving, straggler):
    class Hoarder(musik.OptimisticProcess):
        warned, hoard = False, None

        def execute(self, event):
            self.warned |= event.data == 0
            if event.data == 2 and not self.warned:
                self.hoard = (number for number in ())

        def result(self):
            return self.warned, self.hoard

    result = musik.run(overtaken(Hoarder, stragglers=(straggler,)), **simulated(2, saving=saving))
    assert result.values == {0: (True, None)} and result.stats.rolled_back > 0


def test_a_step_whose_save_failed_can_be_undone_alone():
    class Touchy(musik.OptimisticProcess):
        state_saving, calm = "copy", False

        def execute(self, event):
            self.calm |= event.data == 0

        def save_state(self):
            if self.now > 1.7 and not self.calm:
                raise LookupError("not now")
            return self.calm

        def restore_state(self, saved):
            self.calm = saved

        def result(self):
            return self.calm

    result = musik.run(overtaken(Touchy, stragglers=(1.5,)), **simulated(2))
    assert result.values == {0: True} and result.stats.primary_rollbacks > 0
