"""One sequential run in which every handler is examined as it runs."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

from musik.analysis.fingerprint import Difference, Fingerprint, fingerprint, fingerprints, first_change, show_fields
from musik.analysis.verify.entropy import EntropyDetector
from musik.analysis.verify.probe import SEQUENTIAL, Handler, Probe, describe_event, probed, state_of, untapped_call
from musik.analysis.verify.reach import Reach, parts
from musik.analysis.verify.rehearsal import Rehearsal, hidden, own_way_back
from musik.analysis.verify.verdict import Fault, Lookahead, Verdict
from musik.analysis.verify.watch import Watch
from musik.model import Model
from musik.runtime.leeway import is_reluctant
from musik.services.errors import ModelError
from musik.services.events import Event, Handle
from musik.services.kinds.conservative import ConservativeProcess
from musik.services.kinds.resilient import ResilientProcess
from musik.services.process import SimProcess, exempt_from_rollback
from musik.services.views.simpy_bridge import is_uncut
from musik.simulation import run

T = TypeVar("T")

_MOST_FAULTS = 10
_STATE_PER_EVENT = 2048  # bytes of state that cost as much to examine as one more event
_EVENTS_AFTER_FAULT = 500  # in which to look for others
Place = tuple[str, str, int]  # the kind of fault that a change would be, a name, and for a shared object its id()


class _Enough(Exception):
    """Ends the run early."""


class Clues(NamedTuple):
    """What is no fault in itself, and may explain one that a later pass finds."""

    rollback: list[str]  # sentences
    local_calls: dict[str, str]  # as an `EntropyDetector` has them
    classes: list[type]  # of the processes, spawned ones too


def audit(model: Model, verdict: Verdict, max_events: int | None) -> Clues:
    """Fill in the verdict, lowering its `until` if `max_events` is reached."""
    auditor = _Auditor(verdict, len(model), max_events or math.inf)
    auditor.check_factories(model)
    failure = None
    try:
        if not verdict.faults:
            with probed(model, auditor) as twin:
                run(twin, verdict.until, **SEQUENTIAL)
    except ModelError as error:
        failure = None if isinstance(error.__cause__, _Enough) else error
    if failure is not None and not verdict.faults:  # after a fault, anything may follow
        run(model, verdict.until, **SEQUENTIAL)  # to fail again, with only the model in the traceback
        raise failure
    auditor.finish()
    rollback = [
        *(
            f"`execute` of {kind} changes `{name}`, which is in `no_rollback`."
            for kind, name in sorted(auditor.written)
        ),
        *(f"The host of {kind} has a `go_back` of its own." for kind in sorted(auditor.hosted)),
    ]
    return Clues(rollback, auditor.entropy.local_calls, list(auditor.classes))


class _Auditor(Probe):
    def __init__(self, verdict: Verdict, added: int, max_events: float) -> None:
        super().__init__()
        self.verdict, self.added, self.max_events = verdict, added, max_events
        self.spent = 0  # of max_events
        self.last_time = math.inf
        self.reach = Reach()
        self.entropy = EntropyDetector(self.reach.is_own)
        self.watch: Watch[Place] = Watch()
        self.shared: dict[int, dict[Place, object]] = defaultdict(dict)
        self.written: set[tuple[str, str]] = set()  # the classes' no_rollback attributes that `execute` changes
        self.committed: dict[str, set[str]] = defaultdict(set)  # and those that `commit` does
        self.hosted: set[str] = set()  # the classes that go back by a hook of the model's
        self.classes: dict[type, None] = {}
        self.commits = self.starting = False
        self.rehearsal: Rehearsal | None = None
        self.answers: list[object] = []
        self.reported: set[tuple[str, str, str | None]] = set()

    def check_factories(self, model: Model) -> None:
        """Make each process twice: the two must be equal and separate."""
        for pid in range(len(model)):
            one, other = model._make(pid), model._make(pid)
            kind, self.classes[type(one)] = type(one).__name__, None
            if not (isinstance(one, SimProcess) and isinstance(other, SimProcess)):
                self.note(f"{kind} is no SimProcess, so only its results were compared.")
                continue
            if one is other:
                self.report(kind, Fault("factory", "Its factory returns an object that it keeps."), pid)
            elif changed := first_change(fingerprints(state_of(one)), fingerprints(state_of(other))):
                name, path, first, second = changed
                text = f"Made twice by its factory, it got `{path}` = {first} and then {second}."
                self.report(kind, Fault("factory", text, name=name), pid)
            self.survey(one, pid)
            self.survey(other, pid)

    def survey(self, process: SimProcess, pid: int) -> None:
        for name, things in self.reach.survey(process, pid, claim=True).items():
            self.shared[pid].update({("shared", name, id(thing)): thing for thing in things})

    def handle(self, process: SimProcess, handler: Handler, events: list[Event]) -> None:
        known = self.verdict.faults
        if len(known) >= _MOST_FAULTS or (known and self.spent >= self.max_events):
            raise _Enough
        if process.now > self.last_time:
            self.verdict.until = math.nextafter(self.last_time, math.inf)
            raise _Enough
        self.verdict.events += len(events)
        self.spent += len(events)
        if self.spent >= self.max_events and self.last_time == math.inf:
            self.last_time = process.now
        self.starting = not events and process.id < self.added
        received = [describe_event(event) for event in events[:1]]
        if not events:
            self.begin(process)
        faults = self.examine(process, handler, events)
        if events and self.verdict.events == len(events):  # the first event, so all added processes have started
            faults += self.processes_in_variables()
        if not events:
            self.reach.survey(process, process.id, claim=False)
        for fault in faults:
            what = f"the event ({show_fields(received[0])})" if events else "`init`"
            where = f", in the bag that starts with {what}" if len(events) > 1 else f", in {what}"
            self.report(type(process).__name__, fault, process.id, process.now, where)

    def begin(self, process: SimProcess) -> None:
        self.reach.survey(process, process.id, claim=False)
        self.classes[type(process).__bases__[0]] = None
        if own_way_back(process):
            self.hosted.add(type(process).__name__)
        declared = float(process.lookahead)
        known = self.verdict.lookaheads.setdefault(type(process).__name__, Lookahead(declared, math.inf))
        known.declared = min(known.declared, declared)
        self.commits |= type(process).commit is not SimProcess.commit
        if isinstance(process, ResilientProcess):
            self.note(f"{type(process).__name__} is a ResilientProcess, which gives up exact results.")

    def note(self, text: str) -> None:
        if text not in self.verdict.notes:
            self.verdict.notes.append(text)

    def examine(self, process: SimProcess, handler: Handler, events: list[Event]) -> list[Fault]:
        faults: list[Fault] = []
        rehearsal = None
        probed_class: type = type(process)
        if call := untapped_call(probed_class):
            self.note(f"Events of {type(process).__name__} were not undone one by one: its `{call}` avoids `super()`.")
        elif events and not _never_speculates(process):
            try:
                rehearsal = Rehearsal(process, handler, events)
                self.spent += len(events) * (sum(map(len, rehearsal.before.values())) // _STATE_PER_EVENT)
            except ModelError as error:
                faults.append(Fault("error", f"It cannot speculate: {error}"))
        before = self.watch.look(self.places(process, rehearsal is not None))
        self.actions, self.answers, self.rehearsal = [], [], None
        faults += self.entropy.run(lambda: handler(events), is_uncut(probed_class))
        written = []
        for place, found in self.watch.changes(before, self.places(process, rehearsal is not None)):
            if place[0] == "no_rollback":
                written.append(place[1])
            else:
                faults.append(self.outside_change(place, found, process.id))
        if faults or rehearsal is None:
            return faults
        rehearsal.actions, rehearsal.answers, self.rehearsal = self.actions, self.answers, rehearsal
        fault = rehearsal.check(written, sorted(self.committed[type(process).__name__]))
        for name in written:
            fault = fault or self.check_result(process, name)
        self.rehearsal = None
        return [fault] if fault else []

    def processes_in_variables(self) -> Iterator[Fault]:
        """Through such a variable a handler can read another process, and change nothing that is watched."""
        for label, value in self.reach.values().items():
            if any(isinstance(part, SimProcess) and hasattr(part, "id") for part in parts(value)):
                what, _, variable = label.rpartition(" ")
                text = f"Handlers use {what} `{variable}`, which holds running processes."
                yield Fault("global", text, name=variable)

    def places(self, process: SimProcess, with_constants: bool) -> dict[Place, object]:
        """What the process's handlers can reach and must not change."""
        places = {("global", label, 0): value for label, value in self.reach.values().items()}
        return places | self.shared.get(process.id, {}) | (_constants(process) if with_constants else {})

    def outside_change(self, place: Place, found: Difference, pid: int | None) -> Fault:
        kind, name, identity = place
        change = f"from {found.first} to {found.second}"
        if kind == "global":
            what, _, variable = name.rpartition(" ")
            return Fault(kind, f"It changes {what} `{variable}{found.path}` {change}.", name=variable)
        sharer = self.reach.sharer(self.reach.shared[identity], -1 if pid is None else pid)
        holder = "the model's factory, so it outlives the run" if sharer is None else f"process {sharer}"
        inside = f" (at `{found.path}`)" if found.path else ""
        text = f"It changes an object in `{name}`{inside} {change}, and shares it with {holder}."
        return Fault(kind, text, name=name)

    def check_result(self, process: SimProcess, name: str) -> Fault | None:
        """`execute` may keep scratch work in a `no_rollback` attribute, but no result may rest on it."""
        if (type(process).__name__, name) in self.written:
            return None
        self.written.add((type(process).__name__, name))
        with_it = _try_result(process)
        with hidden(process, name):
            if _try_result(process) == with_it:
                return None
        text = f"`execute` changes `{name}`, which `no_rollback` keeps from being restored, and `result` reads it."
        return Fault("no_rollback", text, name=name)

    def commit(self, process: SimProcess, commit: Callable[[], None]) -> None:
        if _never_speculates(process):
            return commit()
        state, constants = fingerprints(state_of(process)), self.watch.look(_constants(process))
        commit()
        kind = type(process).__name__
        self.committed[kind].update(place[1] for place, _ in self.watch.changes(constants, _constants(process)))
        if changed := first_change(state, fingerprints(state_of(process))):
            name, path, old, new = changed
            text = f"It changes `{path}` from {old} to {new}, which a rollback would take back."
            self.report(kind, Fault("commit", text, name=name), process.id, process.now, ", in `commit`")
        return None

    def act(self, process: SimProcess, name: str, arguments: dict[str, object], call: Callable[[], T]) -> T:
        if self.rehearsal is not None:
            return cast(T, self.rehearsal.answer((name, fingerprint(arguments))))  # what the real call returned
        answer = super().act(process, name, arguments, call)
        self.answers.append(answer)
        if not self.starting:
            lookahead = self.verdict.lookaheads[type(process).__name__]
            lookahead.largest = min(lookahead.largest, _lookahead_allowed(process, name, arguments, answer))
        return answer

    def report(self, kind: str, fault: Fault, pid: int, time: float | None = None, where: str = "") -> None:
        """Add a fault, with who and when, unless the class has one like it already."""
        key = (kind, fault.kind, fault.name)
        if key not in self.reported:
            self.reported.add(key)
            self.max_events = min(self.max_events, self.spent + _EVENTS_AFTER_FAULT)
            who = f"{kind} {pid}" + ("" if time is None else f" at time {time!r}")
            self.verdict.faults.append(Fault(fault.kind, f"{who}{where}:\n{fault.text}", pid, time, fault.name))

    def finish(self) -> None:
        if named := [fault for fault in self.verdict.faults if fault.kind != "unrepeatable"]:
            self.verdict.faults = named  # the rest are most likely their effects
        if self.verdict.faults or self.commits:  # `commit` may change anything
            return
        for place, found in self.watch.large_changes():
            if place[0] != "no_rollback":
                fault = self.outside_change(place, found, None)
                text = f"Some handler (the value is too large to look at after each):\n{fault.text}"
                self.verdict.faults.append(Fault(fault.kind, text, name=fault.name))


def _never_speculates(process: SimProcess) -> bool:
    return isinstance(process, ConservativeProcess) or is_reluctant(process)


def _constants(process: SimProcess) -> dict[Place, object]:
    if not process.no_rollback:
        return {}
    exempt = exempt_from_rollback(process)
    return {("no_rollback", name, 0): value for name, value in process.kernel_attributes().items() if name in exempt}


def _try_result(process: SimProcess) -> Fingerprint | None:
    try:
        return fingerprint(process.result())
    except Exception:
        return None


def _lookahead_allowed(process: SimProcess, name: str, arguments: dict[str, Any], answer: object) -> float:
    """The largest lookahead under which this call would have done the same."""
    if name in ("record", "print", "terminate") or (isinstance(answer, Handle) and answer.to == process.id):
        return math.inf
    if name in ("retract", "send_at"):
        handle = arguments.get("handle", answer)
        if not answer or handle.to == process.id:
            return math.inf
        slack: float = handle.time - process.now
        while process.now + slack > handle.time:  # the subtraction rounded up
            slack = math.nextafter(slack, 0.0)
        return max(slack, float(process.lookahead))
    delay = arguments.get("delay")
    # With no delay given, or one that rounding left short, the lookahead is the delay.
    return max(float(process.lookahead), 0.0 if delay is None else float(delay))
