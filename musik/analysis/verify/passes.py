"""The passes after the audit. Each runs the model in another way, and compares that with the sequential run."""

import contextlib
import functools
import math
import os
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from musik.analysis.interpreter import CannotTravel, Request
from musik.analysis.verify import compiled, pauses
from musik.analysis.verify.audit import Clues
from musik.analysis.verify.divergence import Divergence, Runner, Transcript, locate, transcribe, transcribe_resumed
from musik.analysis.verify.fresh import Interpreter
from musik.analysis.verify.pristine import Pristine
from musik.analysis.verify.probe import SEQUENTIAL
from musik.analysis.verify.verdict import Fault, Verdict
from musik.model import Model
from musik.services.process import SimProcess
from musik.simulation import Simulation, run
from musik.transport.base import RunError
from musik.transport.environment import launched_size

_HASH_SEEDS = (1, 2, 3)
_PAUSES = {"move": 9, "save": 3}
_MORE_HASH_SEEDS = 3  # to try before a difference is put down to something other than hashing


def _nothing(simulation: Simulation) -> None:
    pass


class Passes:
    """Each returns its fault, if it finds one. Otherwise it adds to the verdict a check, or a note of why not."""

    def __init__(self, model: Model, verdict: Verdict, clues: Clues, pristine: Pristine) -> None:
        self.model, self.verdict, self.clues, self.pristine = model, verdict, clues, pristine
        self.until = verdict.until
        last = run(model, self.until, **SEQUENTIAL).time  # with no probe, it fails and warns as it will for the user
        if self.until == math.inf and all(issubclass(kind, SimProcess) for kind in clues.classes):
            self.until = 2 * last + 1  # a run that has gone wrong may never end
        self.sequential = self.runner(SEQUENTIAL)
        self.expected = self.sequential(self.until, None)
        if self.expected.error is not None:
            raise self.expected.error
        self.set_up: list[Request] = []  # of a new interpreter
        self.resumes = False  # whether the pass of that name has shown that it does

    def runner(
        self, options: dict[str, object], act: Callable[[Simulation], None] = _nothing, count: int = 0
    ) -> Runner:
        """Its runs pause `count` times, to call `act`."""
        breaks = [(time, act) for time in pauses.times(self.expected.log, count)] if count else []
        return functools.partial(transcribe, self.model, options, pauses=breaks)

    def compare(self, runner: Runner, seen: Transcript | None = None) -> Divergence | None:
        return locate(self.expected, seen or runner(self.until, None), self.until, self.sequential, runner)

    def skipped(self, what: str, why: str) -> None:
        self.verdict.notes.append(f"{what}: {why}.")

    def in_parallel(self, options: dict[str, object]) -> Fault | None:
        runner = self.runner(options)
        seen = runner(self.until, None)
        self.verdict.rolled_back += seen.rolled_back
        if not (found := self.compare(runner, seen)):
            return None
        given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value is not None)
        kind = "error" if found.expected is None else "divergence"
        start = f"The run with {given} differs from the sequential one."
        return _fault(kind, start, found, "parallel", self.clues.rollback)

    def moves(self, options: dict[str, object]) -> Fault | None:
        mover = pauses.Mover()
        if found := self.compare(self.runner(options, mover, _PAUSES["move"])):
            return self.spoilt("move", "moves its processes to other ranks", found, options, mover)
        for kind, why in mover.refusals.items():
            self.skipped(f"No {kind} was moved", why)
        if mover.moves:
            self.verdict.checks.append(f"a run that made {mover.moves:,} moves between ranks did too")
        elif not mover.refusals:
            self.skipped("No process was moved", "no SimProcess was alive in the pauses")
        return None

    def spoilt(
        self, kind: str, does: str, found: Divergence, options: dict[str, object], act: Callable[[Simulation], None]
    ) -> Fault:
        """The fault of a run that differs once it is paused to `act`."""
        count = _PAUSES[kind]
        when = _at(pauses.times(self.expected.log, count))
        if paused := self.compare(self.runner(SEQUENTIAL, count=count)):
            return _fault("result", f"A run that is paused {when} differs from one that is not.", paused, "paused", [])
        witness = pauses.Witness(act)
        self.runner(options, witness, count)(self.until, None)
        found, hints = self.blame(found, "id")
        if witness.changes:
            pid = found.process if found.process in witness.changes else next(iter(witness.changes))
            who, (name, path, before, after) = witness.changes[pid]
            hints.insert(0, f"Before the {kind}, `{path}` of {who} {pid} was {before}; after it, {after}.")
            found = found._replace(name=name)
        return _fault(kind, f"A run that {does} {when} differs from one that does not.", found, f"{kind}d", hints)

    def blame(self, found: Divergence, *only: str) -> tuple[Divergence, list[str]]:
        """Name the calls whose answers differ between interpreters."""
        calls = {name: where for name, where in self.clues.local_calls.items() if name in only or not only}
        hints = [f"A handler calls `{name}`{where}." for name, where in calls.items()]
        return found._replace(name=found.name or next(iter(calls), None)), hints

    def furnish(self, interpreter: Interpreter) -> Interpreter:
        with self.pristine.again():
            interpreter.take(self.model)
        self.set_up = self.set_up or interpreter.set_up
        return interpreter

    def interpreters(self) -> Fault | None:
        try:
            with contextlib.ExitStack() as stack:
                others = [stack.enter_context(Interpreter(seed)) for seed in _HASH_SEEDS]
                for other in others:
                    self.furnish(other).begin_run(self.until, None)
                for other, seen in [(other, other.answer()) for other in others]:
                    if found := self.compare(other.run, seen):
                        return self.explain_afresh(other.hash_seed, seen, found)
        except CannotTravel as error:
            return Fault("error", f"The model cannot be taken to another interpreter, so not to MPI ranks:\n{error}")
        self.verdict.checks.append(f"{len(_HASH_SEEDS)} runs in new interpreters, with other hash seeds, did too")
        return None

    def explain_afresh(self, seed: int, seen: Transcript, found: Divergence) -> Fault:
        def differs(hash_seed: int) -> bool:
            with Interpreter(hash_seed) as other:
                return not seen.agrees(self.furnish(other).run(self.until, None))

        start = f"A sequential run in a new interpreter, with PYTHONHASHSEED={seed}, differs from the one here."
        if differs(seed):
            kind, hint = "interpreter", "So does one in another new interpreter with that hash seed, in its own way."
        elif any(differs(seed + more + 1) for more in range(_MORE_HASH_SEEDS)):
            kind, hint = "set_order", "The cause is the order of a set of strings, or `hash`: ranks differ in both."
        elif filled := self.pristine.changed():
            return _fault("ranks", start, found._replace(name=filled[0]), "new", _fillings(filled))
        else:
            kind, hint = "set_up", "New interpreters agree, so they likely lack something that this program has set."
        found, hints = self.blame(found) if kind != "set_up" else (found, [])
        return _fault(kind, start, found, "new", [hint, *hints])

    def resume(self) -> Fault | None:
        seed = 2 if os.environ.get("PYTHONHASHSEED") == "1" else 1
        with tempfile.TemporaryDirectory() as folder:
            saver = pauses.Saver(folder)
            saving = self.runner(SEQUENTIAL, saver, _PAUSES["save"])
            if found := self.compare(saving):
                return self.spoilt("save", "saves a checkpoint", found, SEQUENTIAL, saver)
            if saver.refusals:
                self.skipped("A checkpoint was refused, and so not resumed", saver.refusals[0])
            if not saver.paths:
                return None
            with Interpreter(seed) as other:  # it is not given the model, and runs no factory and no `init`
                for time, path in list(saver.paths.items()):
                    if fault := self.resumed(other, time, saving, path, "a new interpreter"):
                        return fault
        self.resumes = True
        self.verdict.checks.append(f"so did runs resumed in a new interpreter, from checkpoints {_at(saver.paths)}")
        return None

    def resumed(self, other: Interpreter, time: float, saving: Runner, path: str, where: str) -> Fault | None:
        def runner(until: float, focus: int | None) -> Transcript:
            if until < time:
                return self.sequential(until, focus)
            if focus is not None:  # for the checkpoint holds the log so far
                saving(time, focus)
            transcript: Transcript = other.call(transcribe_resumed, path, until, focus)
            return transcript

        start = f"A run that is saved {_at([time])}, and resumed in {where},"
        try:
            found = self.compare(runner)
        except CannotTravel as error:
            return Fault("resume", f"{start} fails:\n{error}")
        if not found:
            return None
        found, hints = self.blame(found)
        return _fault("resume", f"{start} differs from one that is not.", found, "resumed", hints)

    def ranks(self, options: dict[str, object]) -> Fault | None:
        def runner(until: float, focus: int | None) -> Transcript:
            with self.pristine.again(), _output_dropped():
                return swapping(until, focus)

        swapping = self.runner(options, functools.partial(pauses.swap_some, self.expected.log), 1)
        if launched_size() > 1:
            self.skipped("No real ranks were started", "this program is itself a rank of mpiexec or srun")
            return None
        start = f"A run on two real ranks, which swap some processes {_at(pauses.times(self.expected.log, 1))},"
        try:
            found = self.compare(runner)
        except (RunError, ValueError) as error:
            try:
                run(Model(), ranks=2)
            except RunError as trouble:
                self.skipped("No real ranks were started", str(trouble))
                return None
            return Fault("error", f"{start} fails: {error}")
        if not found:
            self.verdict.checks.append("so did a run on 2 real ranks")
            return None
        filled = self.pristine.changed()
        found, hints = self.blame(found._replace(name=next(iter(filled), found.name)))
        hints += _fillings(filled) + self.clues.rollback
        return _fault("ranks", f"{start} differs from the sequential one.", found, "ranks", hints)

    def compiled(self, build: bool) -> Fault | None:
        with tempfile.TemporaryDirectory() as scratch:
            files, reasons = compiled.other_forms(self.model, self.clues.classes, Path(scratch) if build else None)
            if not files and not reasons:
                reasons = ["the model has none" + ("" if build else "; compile=True (--compile) makes one to try")]
            for reason in reasons:
                self.skipped("No compiled form was compared with its source", reason)
            if not files:
                return None
            names = ", ".join(sorted(files))
            form = "source" if all(each.file.endswith(".py") for each in files.values()) else "compiled"
            start = f"The compiled form of {names} differs from its source."
            try:
                with Interpreter(_HASH_SEEDS[0], files) as other:
                    # It is told only what the script has set, which a comparison with one of the same form shows.
                    if not self.set_up:
                        with Interpreter(_HASH_SEEDS[0]) as same:
                            self.furnish(same)
                    other.repeat(self.set_up)
                    if found := self.compare(other.run):
                        return _fault("compiled", start, found, form, [], "compiled" if form == "source" else "source")
                    if self.resumes and (fault := self.resumed_across(other, scratch)):
                        return Fault("compiled", f"{start}\n{fault.text}", fault.process, fault.time, fault.name)
            except CannotTravel as error:
                return Fault("compiled", f"{start}\nIn its {form} form it cannot be loaded or run: {error}")
        self.verdict.checks.append(f"the compiled form of {names} did the same as its source")
        return None

    def resumed_across(self, other: Interpreter, folder: str) -> Fault | None:
        """Save here, halfway, and resume in an interpreter that has the other form."""
        saver = pauses.Saver(folder)
        saving = self.runner(SEQUENTIAL, saver, 1)
        saving(self.until, None)
        for time, path in list(saver.paths.items()):
            return self.resumed(other, time, saving, path, "the other form")
        return None


def _at(times: Collection[float]) -> str:
    if len(times) > 3:
        return f"at {len(times)} times from {min(times):g} to {max(times):g}"
    return f"at time{'s' * (len(times) > 1)} {', '.join(f'{time:g}' for time in times)}"


def _fillings(names: Sequence[str]) -> list[str]:
    return [f"Making the processes changes `{name}`, which each rank has for itself." for name in names]


def _fault(
    kind: str, start: str, found: Divergence, other: str, hints: Sequence[str], one: str = "sequential"
) -> Fault:
    if found.expected is None:
        lines = [f"{found.where}{'' if one == 'sequential' else f' in its {other} form'}: {found.seen}"]
    else:
        lines = [f"{found.where}:", f"  {one + ':':<11} {found.expected}", f"  {other + ':':<11} {found.seen}"]
    return Fault(kind, "\n".join([start, *lines, *hints]), found.process, found.time, found.name)


@contextlib.contextmanager
def _output_dropped() -> Iterator[None]:
    """Ranks inherit the descriptor of standard output, whatever `sys.stdout` is."""
    with open(os.devnull, "wb") as nowhere, open(os.dup(1), "wb") as kept:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept.fileno(), 1)
