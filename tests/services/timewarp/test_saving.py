"""Each way of saving state has its own effect, and none changes results."""

import math
import tracemalloc

import pytest
from strategy_models import CHAOS, WATCH, Hopper, Runner, cast, checked, crawler, expected, hoppers, run

import musik


def overtaken(straggler=0.5, events=24, behaviour=Runner, **attributes):
    """Process 0 runs all its events ahead of LBTS, and is then rolled back once, to the straggler."""
    return [cast(behaviour, events, **attributes), crawler(0.25, to=()), crawler(straggler)]


@pytest.mark.parametrize("saving", ["copy", "incremental"])
def test_state_is_saved_before_every_speculative_event(saving):
    assert checked([cast(Runner, 24), crawler(0.5, to=())], saving=saving).states_saved == 24
    stats = checked(hoppers(), 30, saving=saving)
    assert stats.states_saved >= stats.rolled_back > 0
    assert stats.coasted == 0


def test_no_state_is_saved_for_a_safe_event():
    assert checked(hoppers(lookahead=100.0, remote=0.0), 50, saving="copy", window=0.0).states_saved == 0


@pytest.mark.parametrize("interval", [1, 3, 8])
def test_a_fixed_interval_saves_once_in_so_many_events(interval):
    roles = [cast(Runner, 24, save_interval=interval), crawler(0.5, to=())]
    assert checked(roles).states_saved == 24 // interval


@pytest.mark.parametrize(("straggler", "coasted"), [(8.5, 0), (9.5, 1), (15.5, 7)])
def test_a_rollback_coasts_from_the_last_save_before_the_straggler(straggler, coasted):
    stats = checked(overtaken(straggler, save_interval=8))
    assert (stats.rolled_back, stats.coasted) == (24 - math.floor(straggler), coasted)


@pytest.mark.parametrize("chaos", CHAOS)
def test_periodic_saving_saves_less_and_coasts_with_sends_and_output_muted(chaos, capsys):
    copy = checked(hoppers(), 30, saving="copy", chaos=chaos)
    capsys.readouterr()
    periodic = checked(hoppers(), 30, saving="periodic", chaos=chaos)
    assert capsys.readouterr().out == expected(hoppers(), 30)[0].printed
    assert periodic.coasted > copy.coasted == 0
    assert periodic.states_saved / periodic.executed < 0.75 * copy.states_saved / copy.executed


def saves_per_event(cells, remote, saving, until=150):
    roles = [*hoppers(2, cells, remote), crawler(0.0, to=(), rounds=100)]
    stats = checked(roles, until, saving=saving, history_limit=None if remote == 0 else 16)
    assert (stats.rolled_back > 0) == (remote > 0)
    return stats.states_saved / stats.executed


@pytest.mark.parametrize("saving", ["periodic", "auto"])
def test_the_interval_grows_with_the_state_and_shrinks_with_rollbacks(saving):
    large = saves_per_event(1000, 0.0, saving)
    assert large < saves_per_event(4, 0.0, saving) / 1.3
    assert large < saves_per_event(1000, 0.5, saving) / 1.3


def test_auto_chooses_for_each_process():
    roles = [cast(Hopper, 2, cells, 0.0) for cells in (4, 1000)] + [crawler(0.0, to=(), rounds=300)]
    checked(roles, 150)
    small, large, _ = run(roles, 150).rank_stats
    assert 0 < large.states_saved / large.executed < small.states_saved / small.executed / 2


def test_a_class_chooses_its_own_saving_whatever_the_run_says():
    assert checked(hoppers(state_saving="periodic"), 30, saving="copy").coasted > 0
    stats = checked(hoppers(state_saving="copy"), 30, saving="periodic")
    assert stats.rolled_back > stats.coasted == 0


class Ledger(Runner):
    """Keeps 20,000 tracked cells beside its ordinary attributes, and notes the memory in use at each event."""

    def init(self):
        super().init()
        self.cells, self.plain = musik.TrackedList([0] * 20_000), []

    def execute(self, event):
        super().execute(event)
        self.cells[int(self.now) % 5] += self.digest % 1000
        self.plain.append(self.now)
        WATCH.append(tracemalloc.get_traced_memory()[0])

    def result(self):
        return list(self.cells[:5]), self.plain


@pytest.mark.parametrize(
    ("saving", "of_class", "copies"),
    [
        ("incremental", None, False),
        ("auto", None, False),
        ("copy", None, True),
        ("copy", "incremental", False),
        ("incremental", "copy", True),
    ],
)
def test_incremental_saving_logs_writes_and_does_not_copy_a_tracked_list(saving, of_class, copies):
    tracemalloc.start()
    try:
        stats = checked([cast(Ledger, 12, state_saving=of_class), crawler(0.5)], saving=saving)
    finally:
        tracemalloc.stop()
    assert stats.rolled_back == 12
    growth = (WATCH[11] - WATCH[0]) / 11 / (8 * 20_000)  # in copies of the list for each event
    assert growth > 0.9 if copies else growth < 0.1


class SelfSaver(Runner):
    def save_state(self):
        WATCH.append("save")
        return self.digest

    def restore_state(self, saved):
        WATCH.append("restore")
        self.digest = saved


@pytest.mark.parametrize(("interval", "saving"), [(None, "copy"), (4, "auto")])
def test_save_state_and_restore_state_replace_the_automatic_copy(interval, saving):
    stats = checked(overtaken(10.5, behaviour=SelfSaver, save_interval=interval), saving=saving)
    assert stats.rolled_back == 14
    assert stats.coasted == (10 % interval if interval else 0)
    assert WATCH.count("restore") == 1
    assert WATCH.count("save") == stats.states_saved + 1  # one is a trial, after init


class Reader(Runner):
    """Only every fourth of its own events changes it. The others record what they find."""

    def changes_state(self, event):
        return event.source != self.id or event.time % 4 == 0

    def execute(self, event):
        if self.changes_state(event):
            super().execute(event)
        else:
            self.record("read", digest=self.digest, draw=self.rng.random())


def test_no_state_is_saved_before_an_event_that_changes_none():
    assert checked([cast(Reader, 24), crawler(0.5, to=())], saving="copy").states_saved == 6


@pytest.mark.parametrize("interval", [None, 2, 7])
@pytest.mark.parametrize("straggler", [0.5, 9.5, 12.5, 23.5])
def test_a_rollback_may_land_on_an_event_that_changed_nothing(straggler, interval):
    stats = checked(overtaken(straggler, behaviour=Reader, save_interval=interval))
    assert stats.rolled_back == 24 - math.floor(straggler)
