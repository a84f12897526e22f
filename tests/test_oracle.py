"""The oracle itself, against answers that do not come from musik; and musik against the oracle."""

import dataclasses
import math

import oracle
import pytest
import soak
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import FEATURES, KINDS, LOOKAHEADS, ON_MUSIK, Recipe
from trials import OPTIONS, TIMES, Trial, random_trial

import musik
from musik.services.traits import Traits

LASTING = tuple(feature for feature in FEATURES if feature not in ("halt", "blunder"))


def words(text):
    return [int(word, 16) for word in text.split()]


@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [  # the known-answer vectors of Random123
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344", "a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_the_oracles_philox_gives_the_published_answers(counter, key, answer):
    assert oracle.philox(words(counter), words(key)) == words(answer)


def test_the_oracle_on_a_model_worked_out_on_paper():
    class Pupil(oracle.Process):
        heard = ()

        def init(self):
            self.subscribe("all")
            self.send(0, 1.0, "late", priority=1)
            self.retract(self.send(0, 1.0, "never"))
            self.publish("all", 1.0, "news")

        def execute(self, event):
            self.heard += (f"{event.data} from {event.source}",)
            if event.data == "news" and event.source != self.id:
                self.send(0, 0.0, "next step", priority=-1)

        def result(self):
            return self.heard

    outcome = oracle.World(0, [Pupil(), Pupil()]).run()
    news = ("news from 0", "news from 1")
    assert outcome.values == {0: (*news, "late from 0", "late from 1", "next step from 0", "next step from 1"), 1: news}
    assert (outcome.time, outcome.reason, outcome.committed) == (1.0, "drained", 8)


def some(things, least=1):
    return st.lists(st.sampled_from(things), min_size=least, unique=True).map(tuple)


def recipes(features):
    return st.builds(
        Recipe,
        seed=st.integers(0, 2**64 - 1),
        size=st.integers(2, 7),
        tokens=st.integers(1, 2),
        hops=st.integers(4, 10),
        features=features,
        kinds=some(KINDS),
        lookaheads=some(LOOKAHEADS),
    )


def trials(features, **more):
    options = st.fixed_dictionaries({name: st.sampled_from(choices) for name, choices in OPTIONS.items()})
    common = {"ranks": st.integers(2, 5), "chaos": st.integers(0, 2**32), "options": options, "hurried": st.booleans()}
    return st.builds(Trial, recipes(features), **common | more)


def all_but(features):
    return some(features, 0).map(lambda absent: tuple(feature for feature in features if feature not in absent))


@settings(max_examples=40)
@given(trials(all_but(FEATURES), ranks=st.just(1), until=st.sampled_from((math.inf, *TIMES))))
def test_one_rank_agrees_with_the_oracle(trial):
    trial.check()


@settings(max_examples=80)
@given(trials(some(FEATURES, 0) | all_but(LASTING)))
def test_no_option_changes_the_results(trial):
    trial.check()


@settings(max_examples=40)
@given(trials(all_but(LASTING), pauses=some(TIMES[:7]), moves=st.integers(0, 5)))
def test_pauses_and_migrations_change_nothing(trial):
    trial.check()


@settings(max_examples=40)
@given(trials(some(LASTING).map(lambda features: (*features, "halt", "blunder")), pauses=some(TIMES, 0)))
def test_stops_and_errors_come_at_the_same_point(trial):
    trial.check()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "Conservative"])
def test_each_kind_of_actor_really_is_rolled_back(kind):
    recipe = Recipe(1, size=6, hops=12, features=LASTING, kinds=(kind,), lookaheads=(0.0, 0.1))
    stats = Trial(recipe, options={"sync": "optimistic"}).check()
    assert stats.rolled_back > 0
    assert stats.anti_sent > 0


def test_many_of_the_soaks_models_have_steps_that_are_committed_in_bulk():
    recipes = [random_trial(number).recipe for number in range(200)]
    quiet = [recipe for recipe in recipes if not any(Traits(ON_MUSIK[kind]).commits for kind in recipe.kinds)]
    silent = [recipe for recipe in quiet if not {"note", "say"} & {*recipe.features}]
    assert len(silent) >= 15
    assert sum("QuietDear" in recipe.kinds for recipe in silent) >= 5


def test_sixty_four_ranks():
    recipe = Recipe(2, size=70, tokens=1, hops=2, features=LASTING, kinds=KINDS, lookaheads=(0.5, 1.0))
    assert Trial(recipe, ranks=64, until=6.0).check().rolled_back > 0


def test_the_soak_runs(capsys):
    assert soak.main(["--count", "5"]) == 0
    assert "5 trials from number 0: 0 failed" in capsys.readouterr().out


def test_the_soak_reports_a_difference_and_how_to_replay_it(capsys, monkeypatch):
    monkeypatch.setattr(musik.Result, "kinds", ("invented",))
    monkeypatch.setattr(soak, "random_trial", lambda number: Trial(Recipe(number, hops=2)))
    assert soak.main(["--first", "7", "--count", "1", "--shrink"]) == 1
    printed = capsys.readouterr().out
    assert "python tests/soak.py --replay 7" in printed
    assert "size=1, tokens=1, hops=1" in printed


def test_the_soak_notices_a_hang():
    endless = dataclasses.replace(Recipe(), hops=10**9)
    assert isinstance(soak.attempt(Trial(endless), patience=0.05), soak.Hang)
