"""`rng.named`. tests/programs.py also draws from named streams, in every kind of process."""

import pickle

import oracle
import pytest
from tiny import Script, everywhere, failure, many, model_of, simulated

import musik
from musik import devs

SEED, COUNT = 5, 4


class Hopper(musik.ReversibleProcess):
    def init(self):
        self.kept, self.generator = self.rng.named("kept"), self.rng.named("numpy").numpy
        self.send(self.id, self.rng.random())

    def execute(self, event):
        nested = self.kept.named("kept").random()
        self.record("drawn", kept=self.kept.random(), asked=self.rng.named("asked").random(), nested=nested)
        self.record("numpy", pair=self.generator.random(2).tolist())
        self.rng.named("skipping").draws += 1
        self.record("skipping", value=self.rng.named("skipping").random())
        self.send(self.rng.randrange(COUNT), self.rng.random())

    def undo(self, event):
        pass


class Saved(musik.OptimisticProcess):
    init, execute, save_interval = Hopper.init, Hopper.execute, 4


@pytest.mark.parametrize("kind", [Hopper, Saved])
def test_each_name_is_one_unbroken_stream_through_rollback_moves_and_a_checkpoint(kind, tmp_path):
    with musik.Simulation(many(COUNT, kind, seed=SEED), **simulated()) as simulation:
        simulation.run(10)
        simulation.migrate(1, 0)
        simulation.run(15)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(2)) as simulation:
        result = simulation.run(30)
    assert result.stats.rolled_back > 20 and (result.stats.coasted > 0) == (kind is Saved)
    own = [oracle.Stream(SEED, pid) for pid in range(COUNT)]
    for row, pair, skipping in zip(*map(result.records, ("drawn", "numpy", "skipping")), strict=True):
        named = own[row["process"]].named
        assert (row["kept"], row["asked"]) == (named("kept").random(), named("asked").random())
        assert row["nested"] == named("kept").named("kept").random()
        assert pair["pair"] == [named("numpy").random(), named("numpy").random()]
        assert skipping["value"] == [named("skipping").random() for _ in range(2)][1]


def test_the_processs_own_draws_do_not_change():
    def start(self):
        self.rng.named("other").random()
        self.record("drawn", value=self.rng.random())

    (row,) = musik.run(model_of(Script(start), seed=SEED)).records("drawn")
    assert row["value"] == oracle.Stream(SEED, 0).random()


def test_outside_a_run():
    rng, expected = musik.Rng(SEED, 3), oracle.Stream(SEED, 3).named("é")
    assert [rng.named("é").random() for _ in range(2)] == [expected.random() for _ in range(2)]
    assert pickle.loads(pickle.dumps(rng.named("é"))).random() == expected.random()
    with pytest.raises(TypeError, match="name is a string"):
        rng.named(1)


def test_verify_takes_draws_back():
    verdict = musik.verify(many(COUNT, Saved), 3, skip=["interpreters", "resume", "ranks"], seeds=1)
    assert not verdict.faults, str(verdict)


@everywhere
@pytest.mark.parametrize("part", [lambda stream: stream, lambda stream: [stream.numpy], lambda stream: stream.numpy])
def test_it_cannot_be_sent(layout, part):
    error = failure(many(2, Script, lambda self: self.send(1, 1.0, part(self.rng.named("a")))), **layout)
    assert "rng cannot be copied or given to another" in str(error)


@pytest.mark.parametrize("draw", [lambda self: self.kept.random(), lambda self: self.rng.named("new").random()])
def test_result_cannot_draw(draw):
    error = failure(many(COUNT, type("Drawing", (Saved,), {"result": draw})), 1)
    assert "init and execute" in str(error)


class Drawer(devs.Atomic):
    def init(self):
        self.drawn = []

    def time_advance(self):
        return 1.0

    def internal(self):
        self.drawn.append(self.rng.named("a").random())

    def result(self):
        return self.drawn


def test_each_devs_model_has_its_own():
    top = devs.Coupled()
    for name in "abc":
        top.add(name, Drawer())
    apart, together = (devs.results(musik.run(devs.build(top, group=group), 4)) for group in (1, 3))
    assert apart == together and len({value for values in apart.values() for value in values}) == 9
