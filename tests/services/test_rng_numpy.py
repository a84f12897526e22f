"""`rng.numpy`: NumPy's `Generator` on a stream, with no state of its own."""

import copy
import gc
import pickle
import subprocess
import sys
import weakref

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import qmc, sampling
from tiny import Script, at, failure, model_of, overtaken, simulated

import musik
from musik import devs

pytestmark = pytest.mark.filterwarnings("error::musik.ModelWarning")

ARGUMENTS = {
    **dict.fromkeys(("beta", "f", "gamma", "noncentral_chisquare", "vonmises", "wald"), (2, 3)),
    **dict.fromkeys(("chisquare", "pareto", "power", "standard_gamma", "standard_t", "weibull", "zipf"), (3,)),
    **dict.fromkeys(("bytes", "choice", "integers", "permutation", "poisson", "spawn"), (7,)),
    **dict.fromkeys(("binomial", "negative_binomial"), (200, 0.3)),
    **dict.fromkeys(("geometric", "logseries"), (0.6,)),
    **dict.fromkeys(("hypergeometric", "noncentral_f"), (30, 20, 12)),
    **dict.fromkeys(("dirichlet", "permuted", "shuffle"), ([1, 2, 3, 4],)),
    "multinomial": (50, [0.2, 0.3, 0.5]),
    "multivariate_hypergeometric": ([9, 8, 7], 10),
    "multivariate_normal": ([0, 0], np.eye(2)),
    "triangular": (0, 1, 3),
}
METHODS = [name for name in dir(np.random.Generator) if name[0] != "_" and name != "bit_generator"]


def by_method(name):
    def use(generator):
        arguments = copy.deepcopy(ARGUMENTS.get(name, ()))
        value = getattr(generator, name)(*arguments)
        return [child.random() for child in value] if name == "spawn" else arguments if value is None else value

    return use


NORMAL, FRAME = stats.norm(), pd.DataFrame({"a": range(20)})
USES = {
    **{name: by_method(name) for name in METHODS},
    "an odd count of halves": lambda generator: generator.random(3, np.float32),
    "small integers": lambda generator: generator.integers(0, 200, 5, np.uint8),
    "binomials by turns": lambda generator: generator.binomial([5, 900, 5], 0.4),
    "raw": lambda generator: generator.bit_generator.random_raw(2),
    "seeds": lambda generator: generator.bit_generator.seed_seq.generate_state(2),
    "scipy": lambda generator: NORMAL.rvs(size=2, random_state=generator),
    "scipy's qmc": lambda generator: qmc.LatinHypercube(2, seed=generator).random(2),
    "pandas": lambda generator: FRAME.sample(3, random_state=generator).a.tolist(),
    "networkx": lambda generator: list(nx.gnp_random_graph(6, 0.5, seed=generator).edges),
}


def test_it_gives_the_words_of_the_stream():
    rng, stream = musik.Rng(5, 9), oracle.Stream(5, 9)
    assert isinstance(rng.numpy, np.random.Generator)
    assert rng.numpy is rng.numpy is np.random.default_rng(rng.numpy)
    assert [rng.random(), *rng.numpy.random(4), rng.random()] == [stream.random() for _ in range(6)]
    assert rng.numpy.integers(0, 2**32, 3, np.uint32).tolist() == [int(stream.random() * 2**32) for _ in range(3)]
    assert (rng.numpy.bit_generator.random_raw() >> 11) / 2**53 == stream.random()
    assert rng.draws == 10


@pytest.mark.parametrize("name", USES)
def test_the_count_of_draws_is_all_its_state(name):
    rng, use = musik.Rng(1, 2), USES[name]
    use(rng.numpy)
    mark = rng.draws
    first = [repr(use(rng.numpy)) for _ in range(5)]
    assert len(set(first)) > 1
    for twin in (musik.Rng(1, 2, mark), rng):
        twin.draws = mark
        assert [repr(use(twin.numpy)) for _ in range(5)] == first


class Late(musik.SimProcess):
    def __init__(self, use):
        self.use = use

    def init(self):
        self.kept = self.rng.numpy

    def result(self):
        return self.use(self.kept)


def test_no_way_to_draw_works_in_result():
    message = str(failure(model_of(Late(lambda generator: generator.random()))))
    assert "rng can be used in init and execute only" in message

    def try_all(generator):
        for use in USES.values():
            with pytest.raises(musik.ModelError, match="init and execute only"):
                use(generator)
        return "all refused"

    assert musik.run(model_of(Late(try_all))).values == {0: "all refused"}


def test_it_cannot_draw_in_commit():
    class Committer(Script):
        def commit(self, event):
            self.rng.numpy.normal()

    assert "init and execute only" in str(failure(model_of(Committer(lambda self: self.send(0, 1)))))


def test_a_sampler_that_takes_no_lock_is_warned_of_in_result():
    def use(generator):
        return sampling.DiscreteAliasUrn([0.5, 0.5], random_state=generator).rvs()

    with pytest.warns(musik.ModelWarning, match="init and execute only"):
        musik.run(model_of(Late(use)))


@pytest.mark.parametrize("part", [lambda g: g, lambda g: [g.normal], lambda g: g.bit_generator])
def test_it_is_refused_in_a_payload(part):
    sender = at(1, lambda self: self.send(0, 1, part(self.rng.numpy)))
    assert "each process has its own" in str(failure(model_of(sender)))


class Tagged(musik.Rng):
    pass


def keep_frozen(self):
    frozen = stats.expon(scale=2)
    frozen.random_state = self.rng.numpy
    return frozen


def endless(generator):
    while True:
        yield generator.random(dtype=np.float32)


def keep_both(rng):
    return rng, rng.numpy


def keep_inside(self):
    rng = Tagged(3, 100 + self.id)
    rng.generator = rng.numpy
    return rng


WAYS = {  # what a process keeps, and how it draws
    "afresh": (lambda self: None, lambda self: self.rng.numpy.normal(size=3).sum() + self.rng.random()),
    "attribute": (lambda self: self.rng.numpy, lambda self: self.kept.integers(9) + self.rng.random()),
    "rng itself": (lambda self: self.rng, lambda self: self.kept.numpy.random()),
    "method": (lambda self: self.rng.numpy.normal, lambda self: self.kept()),
    "variable": (lambda self: endless(self.rng.numpy), lambda self: next(self.kept)),
    "frozen": (keep_frozen, lambda self: self.kept.rvs()),
    "child": (lambda self: self.rng.numpy.spawn(1)[0], lambda self: self.kept.random()),
    "own": (lambda self: musik.Rng(3, 100 + self.id).numpy, lambda self: self.kept.random()),
    "own twice": (lambda self: keep_both(musik.Rng(3, 100 + self.id)), lambda self: sum(k.random() for k in self.kept)),
    "subclass": (lambda self: keep_both(Tagged(3, 100 + self.id)), lambda self: sum(k.random() for k in self.kept)),
    "in a subclass": (keep_inside, lambda self: self.kept.generator.random() + self.kept.random()),
}


class Keeper(musik.SimProcess):
    def __init__(self, way, hops=False):
        self.way, self.hops, self.log = way, hops, []

    def init(self):
        self.kept = WAYS[self.way][0](self)
        if self.hops:
            self.send(self.id, 1.0)

    def execute(self, event):
        self.log.append(float(WAYS[self.way][1](self)))
        if self.hops:
            self.send(self.id - self.id % 3 + self.rng.randrange(3), 0.5 + self.rng.random())

    def result(self):
        return self.log


@pytest.mark.parametrize("saving", ["copy", "periodic"])
@pytest.mark.parametrize("way", WAYS)
def test_it_is_rolled_back(way, saving):
    model = overtaken(lambda: Keeper(way))
    result = musik.run(model, **simulated(2, saving=saving))
    assert result.stats.rolled_back
    assert result.values == musik.run(model).values
    assert len(set(result.values[0])) == 10


def test_a_reversible_process_need_not_undo_its_draws():
    class Reverser(Keeper, musik.ReversibleProcess):
        def undo(self, event):
            self.log.pop()

    model = overtaken(lambda: Reverser("attribute"))
    result = musik.run(model, **simulated(2))
    assert result.stats.rolled_back
    assert result.values == musik.run(model).values


def keepers():
    """Three for each way, so that two on one rank hold the same generator."""
    return model_of(*[Keeper(way, hops=True) for way in WAYS for _ in range(3)])


def test_it_moves_and_is_saved(tmp_path):
    model = keepers()
    with musik.Simulation(model, **simulated(2)) as simulation:
        simulation.run(3)
        for pid in range(len(model)):
            simulation.migrate(pid, 1 - pid % 2)
        simulation.run(5)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(3)) as simulation:
        assert simulation.run(9).values == musik.run(model, 9).values
    parts = [path.read_bytes() for path in tmp_path.rglob("part-*")]
    assert parts and not any(b"musik.services" in part or b"musik.state" in part for part in parts)


def test_verify_finds_no_fault():
    verdict = musik.verify(keepers(), 2.2, seeds=1, skip=("interpreters", "resume", "ranks", "compiled"))
    assert not verdict.faults, str(verdict)
    assert not [note for note in verdict.notes if "rng" in note]


def test_devs_models_and_cells_draw_from_their_own_streams():
    def build(draw):
        class Walker(devs.Atomic):
            def init(self):
                self.kept, self.steps = draw(self.rng), []

            def time_advance(self):
                return 1.0

            def internal(self):
                self.steps.append(self.kept())

            def result(self):
                return self.steps

        top = devs.Coupled()
        top.add("first", Walker())
        top.add("second", Walker())
        top.add("space", devs.CellSpace((4,), [(-1,), (1,)], lambda c: (draw(c.rng)(), 0.5 + draw(c.rng)()), block=2))
        return devs.build(top)

    result = musik.run(build(lambda rng: rng.numpy.random), 4, **simulated(2))
    plain = musik.run(build(lambda rng: rng.random), 4)
    assert result.stats.rolled_back
    assert devs.results(result) == devs.results(plain)
    cells = [[grid[at,] for at in range(4)] for each in (result, plain) for grid in devs.grids(each).values()]
    assert cells[0] == cells[1] and len(set(cells[0])) == 4


def test_a_copy_goes_with_a_copy_of_its_stream():
    rng = musik.Rng(1, 2, 3)
    for twin, generator in (copy.deepcopy(keep_both(rng)), pickle.loads(pickle.dumps(keep_both(rng)))):
        assert generator is twin.numpy is not rng.numpy
        assert generator.random() == musik.Rng(1, 2, 3).random()
        assert (twin.draws, rng.draws) == (4, 3)


def test_its_state_can_be_put_back_but_not_replaced():
    bits = musik.Rng(1, 2).numpy.bit_generator
    state, first = bits.state, bits.random_raw()
    bits.state = state
    assert bits.random_raw() == first
    for other in (musik.Rng(1, 3).numpy.bit_generator.state, np.random.PCG64(1).state, 7):
        with pytest.raises(ValueError, match="its own stream"):
            bits.state = other


def test_it_keeps_its_stream_alive_and_is_collected_with_it():
    generator = Tagged(1, 2).numpy
    gc.collect()
    assert generator.random() == oracle.Stream(1, 2).random()
    watch = weakref.ref(generator)
    del generator
    gc.collect()
    assert watch() is None


@pytest.mark.skipif(musik.COMPILED, reason="only the kernel can close a compiled stream")
def test_a_closed_stream_that_admits_a_draw_is_asked_once_for_an_array():
    class Watched(musik.Rng):
        def kernel_admit(self):
            asked.append(self.draws)

    asked, rng, plain = [], Watched(1, 2), musik.Rng(1, 2)
    rng.closed = True
    assert [rng.random(), *rng.numpy.random(5), rng.random()] == [plain.random() for _ in range(7)]
    assert asked == [0, 1, 6]


def test_musik_works_without_numpy_and_says_how_to_get_it():
    script = "import sys; sys.modules['numpy'] = None; import musik; r = musik.Rng(1, 2); print(r.poisson(0)); r.numpy"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "0\n"
    assert "pip install numpy" in done.stderr
