"""Cancellation, and the limits on optimism."""

import pytest
from strategy_models import CHAOS, WATCH, Runner, Sink, cast, checked, crawler, expected, hoppers, run

import musik


def relay(touchy, *stragglers, events=20):
    """Process 0 tells process 2 of each event, and is rolled back by each straggler."""
    return [cast(Runner, events, 2, touchy), crawler(*stragglers), cast(Sink)]


def test_aggressive_cancellation_cancels_even_what_is_sent_again():
    stats = checked(relay(False, 0.5), cancellation="aggressive")
    assert (stats.anti_sent, stats.lazy_hits, stats.lazy_misses) == (20, 0, 0)
    assert stats.rolled_back == 20 + 20


@pytest.mark.parametrize("cancellation", ["lazy", "adaptive"])
def test_lazy_cancellation_spares_the_receiver_of_what_is_sent_again(cancellation):
    stats = checked(relay(False, 0.5), cancellation=cancellation)
    assert (stats.anti_sent, stats.lazy_hits, stats.lazy_misses) == (0, 20, 0)
    assert (stats.rolled_back, stats.remote_sent) == (20, 20 + 1)


@pytest.mark.parametrize("cancellation", ["lazy", "adaptive"])
def test_lazy_cancellation_cancels_what_is_sent_differently(cancellation):
    stats = checked(relay(True, 0.5), cancellation=cancellation)
    assert (stats.anti_sent, stats.lazy_hits, stats.lazy_misses) == (20, 0, 20)


class Quitter(Runner):
    def execute(self, event):
        if event.source != self.id:
            self.to = None
        super().execute(event)


def test_lazy_cancellation_cancels_what_is_not_sent_again():
    stats = checked([cast(Quitter, 20, 2), crawler(0.5), cast(Sink)], cancellation="lazy")
    assert (stats.anti_sent, stats.lazy_hits, stats.lazy_misses) == (20, 0, 20)


def test_adaptive_cancellation_turns_aggressive_after_misses_and_stays_lazy_after_hits():
    stragglers = [number / 10 for number in range(1, 9)]
    lazy, adaptive = (checked(relay(True, *stragglers), cancellation=how) for how in ("lazy", "adaptive"))
    assert lazy.lazy_misses == lazy.anti_sent == adaptive.anti_sent == 8 * 20
    assert adaptive.lazy_misses == 20
    assert checked(relay(False, *stragglers), cancellation="adaptive").lazy_hits == 8 * 20


def test_adaptive_cancellation_tries_laziness_again():
    stats = checked(relay(True, *[number / 25 for number in range(1, 21)], events=10), cancellation="adaptive")
    assert 10 < stats.lazy_misses < stats.anti_sent / 4


@pytest.mark.parametrize("chaos", CHAOS)
@pytest.mark.parametrize(("window", "ahead"), [(0.0, 0), (4.0, 4), (10.75, 11), (float("inf"), 30)])
def test_no_process_runs_further_past_lbts_than_the_window(window, ahead, chaos):
    assert checked([cast(Runner, 30), crawler(0.5)], window=window, chaos=chaos).rolled_back == ahead


@pytest.mark.parametrize(("window", "ahead"), [(float("inf"), [3, 30]), (8.0, [3, 8]), (2.0, [2, 2])])
def test_a_time_window_narrows_the_window_for_one_process(window, ahead):
    roles = [cast(Runner, 30, time_window=3.0), cast(Runner, 30), crawler(0.5, to=(0, 1))]
    checked(roles, window=window)
    assert [stats.rolled_back for stats in run(roles, window=window).rank_stats[:2]] == ahead


def test_a_process_held_by_its_time_window_goes_on_as_lbts_rises():
    roles = [cast(Runner, 30, time_window=3.0), crawler(0.5, 10.5, 20.5)]
    assert checked(roles).rolled_back == 3 + 3 + 3


def test_the_adaptive_window_wastes_less_than_none():
    roles = [cast(Runner, 1500), crawler(*[30 * number + 0.5 for number in range(50)], rounds=20)]
    unbounded, adaptive = (checked(roles, window=window) for window in (float("inf"), None))
    assert adaptive.states_saved > 0
    assert adaptive.rolled_back < unbounded.rolled_back / 2


@pytest.mark.parametrize("limit", [1, 5, 17])
def test_the_history_limit_throttles_a_rank(limit):
    roles = [cast(Runner, 30), crawler(0.5, to=(0, 2)), cast(Runner, 30)]
    stats = checked(roles, ranks=2, history_limit=limit)
    assert limit / 2 <= stats.peak_history <= limit
    assert 0 < stats.rolled_back <= limit


@pytest.mark.parametrize("chaos", CHAOS)
def test_a_history_limit_of_one_still_lets_a_busy_model_finish(chaos):
    stats = checked(hoppers(6), 10, ranks=3, history_limit=1, chaos=chaos)
    assert stats.peak_history == 1


def harassed(base):
    """Process 0 is rolled back after each of its events; process 1 never is."""
    stragglers = [number + 0.5 for number in range(40)]
    return [cast(Runner, 40, base=base), cast(Runner, 40, base=base), crawler(*stragglers, rounds=5)]


@pytest.mark.parametrize(("base", "sync"), [(musik.SimProcess, "adaptive"), (musik.MixedProcess, None)])
def test_only_the_process_whose_speculation_is_undone_gives_it_up(base, sync):
    stubborn = checked(harassed(musik.OptimisticProcess), sync=None, window=5.0)
    assert 0 < checked(harassed(base), sync=sync, window=5.0).rolled_back < stubborn.rolled_back / 3
    assert run(harassed(base), sync=sync, window=5.0, saving="copy").rank_stats[1].states_saved == 40


class Flagged(Runner):
    def execute(self, event):
        WATCH.append(getattr(self, "optimistic", None))
        super().execute(event)


def test_a_mixed_process_sees_its_flag_go_off_and_come_on_again():
    checked([cast(Flagged, 60, base=musik.MixedProcess), crawler(0.5, 30.5)], sync=None)
    flags = [flag for flag, previous in zip(WATCH, [None, *WATCH], strict=False) if flag != previous]
    assert flags[:3] == [True, False, True]


class Diarist(Runner):
    def execute(self, event):
        self.digest = (*(self.digest or ()), (self.now, event.source))


def resilient(tolerance):
    return [cast(Diarist, 5, base=musik.ResilientProcess, tolerance=tolerance), crawler(0.5)]


def test_a_resilient_process_takes_a_straggler_within_its_tolerance_late_and_without_a_rollback():
    result = run(resilient(4.5), sync=None)
    assert result.stats.rolled_back == 0
    assert result.values[0] == ((1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (5, 1))
    assert result.values != expected(resilient(4.5))[1].values


def test_a_resilient_process_rolls_back_for_a_later_straggler():
    assert checked(resilient(4.4), sync=None).rolled_back == 5


@pytest.mark.parametrize("options", [{"ranks": 1}, {"sync": "conservative"}])
def test_a_resilient_process_is_exact_where_it_does_not_speculate(options):
    assert checked(resilient(100.0), **options).rolled_back == 0


class Courier:
    """Passes on each of its tokens 20 times."""

    lookahead = 0.01

    def init(self):
        self.handled = 0
        for _ in range(3):
            self.send(self.id, self.rng.random(), 20)

    def execute(self, event):
        self.handled += 1
        if event.data:
            self.send(self.rng.randrange(4), 0.01 + self.rng.expovariate(1.0), event.data - 1)

    def result(self):
        return self.handled


@pytest.mark.parametrize("cancellation", ["aggressive", "lazy"])
@pytest.mark.parametrize("chaos", CHAOS)
def test_resilient_processes_neither_lose_nor_repeat_an_event(chaos, cancellation):
    roles = [cast(Courier, base=musik.ResilientProcess, tolerance=0.7)] * 4
    result = run(roles, sync=None, chaos=chaos, cancellation=cancellation)
    assert result.stats.rolled_back > 0
    assert sum(result.values.values()) == result.stats.committed == 4 * 3 * 21
