"""Groups: subscribe, unsubscribe and publish."""

import pytest
from tiny import Laggard, Script, at, everywhere, many, model_of, simulated

import musik


def join(self):
    self.subscribe("news")


def announcer(*times):
    return Script(lambda self: [self.publish("news", time, time) for time in times])


def heard(log):
    return [data for _, _, data in log]


@everywhere
def test_each_member_gets_one_event_from_the_publisher(layout):
    def twice_and_publish(self):
        join(self)
        join(self)
        self.publish("news", 2.0, "hello")

    outsider = Script(lambda self: self.subscribe("sport"))
    result = musik.run(model_of(Script(join), Script(twice_and_publish), outsider, Script(join)), **layout)
    event = (2.0, 1, "hello")
    assert result.values == {0: [event], 1: [event], 2: [], 3: [event]}
    assert result.stats.committed == 3


@everywhere
def test_membership_changes_one_lookahead_later_ahead_of_that_instants_events(layout):
    def start(self):
        self.send(0, 1.0, "join")
        self.send(0, 4.0, "leave")

    def react(self, event):
        if event.source == 0:
            (self.subscribe if self.log.pop()[2] == "join" else self.unsubscribe)("news")

    model = model_of(Script(start, react, lookahead=2.0), announcer(2.5, 3.0, 5.5, 6.0))
    assert heard(musik.run(model, **layout).values[0]) == [3.0, 5.5]


@everywhere
def test_with_no_lookahead_it_changes_in_the_next_step(layout):
    model = model_of(at(1.0, join), announcer(1.0), at(1.0, lambda self: self.publish("news", 0.0, "next step")))
    assert heard(musik.run(model, **layout).values[0]) == ["next step"]


@everywhere
def test_publications_take_their_place_among_sends(layout):
    def start(self):
        self.send(0, 1.0, "b")
        self.publish("news", 1.0, "c")
        self.send(0, 1.0, "d")
        self.publish("news", 1.0, "a", priority=-1)

    assert heard(musik.run(model_of(Script(join), Script(start)), **layout).values[0]) == list("abcd")


@everywhere
def test_each_member_has_its_own_copy(layout):
    model = many(6, Script, join, lambda self, event: event.data.append(self.id))
    model.add(Script(lambda self: self.publish("news", 1.0, [])))
    assert [heard(log) for log in musik.run(model, **layout).values.values()] == [*([[pid]] for pid in range(6)), []]


@everywhere
def test_a_publication_to_nobody_is_pending_until_it_arrives(layout):
    model = model_of(Script(lambda self: self.unsubscribe("news")), announcer(5.0))
    assert [musik.run(model, until, **layout).reason for until in (5.0, 6.0)] == ["until", "drained"]


@everywhere
def test_a_member_that_terminates_hears_no_more(layout):
    model = model_of(Script(join, lambda self, event: self.terminate()), announcer(1.0, 2.0), Script(join))
    assert [heard(log) for log in musik.run(model, **layout).values.values()] == [[1.0], [], [1.0, 2.0]]


@pytest.mark.parametrize("members", [4, 80])
def test_a_publication_crosses_to_a_rank_once_however_many_members_are_there(members):
    model = many(members, Script, join)
    model.add(announcer(1.0, 2.0))
    stats = musik.run(model, **simulated(4)).stats
    assert (stats.committed, stats.remote_sent) == (2 * members, 2 * 3)


@pytest.mark.parametrize(
    ("deed", "member"),
    [(join, False), (lambda self: self.unsubscribe("news"), True), (lambda self: self.publish("news", 1.0), True)],
    ids=["subscribe", "unsubscribe", "publish"],
)
def test_rollback_takes_back(deed, member):
    def react(self, event):
        if len(self.log) == 1 and event.data == "cue":
            deed(self)

    model = model_of(Script(join if member else None, react), Laggard(1.0), announcer(9.0), Script(join))
    model.schedule(0, 2.0, "cue")
    result = musik.run(model, **simulated(4))
    assert result.stats.rolled_back > 0
    assert heard(result.values[0]) == ["straggler", "cue", 9.0][: 2 + member]
    assert heard(result.values[3]) == [9.0]


@everywhere
def test_a_publication_is_dropped_only_for_a_member_that_ends_at_its_instant(layout):
    def join(self):
        self.subscribe("news")
        self.send(self.id, 2.0, priority=-1)

    def announce(self):
        for time in (2.0, 3.0, 4.0):
            self.publish("news", time)

    model = model_of(Script(join, lambda self, event: self.terminate(), 10.0), Script(announce, lookahead=10.0))
    assert musik.run(model, **layout).stats.dropped == 1
