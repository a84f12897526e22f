"""What verification found, as data and as text."""

import re
import textwrap
from dataclasses import dataclass, field

CURES = {
    "random": (
        "Draw from `self.rng`, which is seeded for each process and rolled back with it. For NumPy's methods and "
        "SciPy's `random_state`, use `self.rng.numpy`."
    ),
    "clock": "Use `self.now` for the time. If you need the real clock, read it in `commit`.",
    "global": (
        "Keep it in an attribute of one process, and tell the others by events, or use `self.record`. Each rank has "
        "its own classes and modules, and no rollback restores them. For a cache, use `functools.cache`."
    ),
    "shared": (
        "Give each process a copy of its own, made inside the factory, and let processes tell each other by events. "
        "They may share only what never changes. For random numbers, each has `self.rng` and `self.rng.numpy`."
    ),
    "factory": "Make the factory return a new object each time, which depends on its argument alone.",
    "undo": (
        "Make `undo` put back all that `execute` changed. Keep old values in `event.memo`: "
        "arithmetic on floats cannot be reversed exactly."
    ),
    "restore_state": "Make `save_state` copy, and `restore_state` put back, all that `execute` changes.",
    "go_back": "Make the host's `save` return, and its `go_back` put back, all that `execute` changes.",
    "changes_state": "Return True from `changes_state` for every event whose handler changes an attribute.",
    "no_rollback": (
        "Take it out of `no_rollback`, which is for constants, and for what `commit` writes and `execute` never reads."
    ),
    "commit": "Change state in `execute`. `commit` may write only attributes that `no_rollback` names.",
    "set_order": "Loop over `sorted(the_set)`, or use a dict, which keeps its order. Do not use `hash` of a string.",
    "set_up": (
        "Pass the value to the processes that need it, or set it in the model's module as that is imported. A rank "
        "gets the variables of the model's own modules and classes, if they can be pickled, and not a library's."
    ),
    "interpreter": (
        "Tell things apart by `self.id`, or by a count that the process keeps. The pid, `id()` and the order of a set "
        "of objects differ from one interpreter to the next."
    ),
    "result": "Make `result` change nothing, for it is called at each pause too. Work on copies, in local variables.",
    "move": (
        "Make `__getstate__`, `__setstate__` and `__reduce__` keep all that handlers and `result` read, `no_rollback` "
        "attributes too, or remove them. Do not go by `id()` or `is`, since what arrives is a copy."
    ),
    "save": "Make `__getstate__` and `__reduce__` leave the object as it is: work on a copy of its `__dict__`.",
    "resume": (
        "Keep all that a process needs in its attributes, and have its pickling hooks keep them. A resume runs neither "
        "factories nor `init`, so what they left in a library or a cache is gone, and `hash` and the pid are new."
    ),
    "ranks": (
        "Make tables in `build` or as the module is imported, not in a factory or `init`: a rank runs those only for "
        "its own processes. Do not go by the rank, and send no `hash`, `id()` or pid."
    ),
    "compiled": (
        "Delete the extension to run from the source, and let nothing in the model depend on whether it is compiled. "
        "If nothing does, the fault is musik's: please report it."
    ),
    "unrepeatable": (
        "Make the handler depend only on the event, the process's own attributes and `self.rng`: "
        "not on files, `id()`, the order of a set, other processes or anything else outside."
    ),
    "divergence": (
        "Look at what this process reads that rollback does not restore, or that belongs to another process: "
        "`no_rollback` attributes, globals, objects that cannot be pickled, a generator with no seed "
        "(use `self.rng` or `self.rng.numpy`)."
    ),
    "error": "The model runs on one rank, so mend what the message names.",
}


@dataclass(frozen=True)
class Fault:
    """One mistake in a model.

    Attributes:
        kind: One word for the mistake, such as "undo", "random" or "divergence".
        text: What happened.
        process: The id of the process, where known.
        time: The time of the event, where known.
        name: The attribute, variable or function at fault, where known.
    """

    kind: str
    text: str
    process: int | None = None
    time: float | None = None
    name: str | None = None

    @property
    def cure(self) -> str:
        """What to do about it."""
        return CURES[self.kind]

    def explains(self, warning: str) -> bool:
        """Whether a `ModelWarning` of a run is about this mistake."""
        if self.kind in ("random", "factory") and ("self.rng" in warning or "a factory" in warning):
            return True
        name = re.escape((self.name or "").rpartition(".")[2])
        return self.kind in ("global", "shared") and bool(re.search(rf"(changed|drew from) \S*\b{name}\b", warning))

    def __str__(self) -> str:
        cure = textwrap.fill(self.cure, 100)
        return f"FAULT ({self.kind})\n" + textwrap.indent(f"{self.text}\n{cure}", "  ")


@dataclass
class Lookahead:
    """The lookahead of one class of process.

    Attributes:
        declared: The least that any of its processes declares.
        largest: The most that they could all have declared in this run; infinite if they never acted on others.
    """

    declared: float
    largest: float


@dataclass
class Verdict:
    """What `verify` did and found. `str` gives it as a report.

    Attributes:
        until: The time up to which the model was checked.
        faults: The mistakes found, each once.
        checks: A line for each check that passed.
        notes: What is no fault, but worth knowing: each pass that was skipped, and each warning of a run.
        lookaheads: For each class of process, by name.
        events: Events that were examined one by one.
        rolled_back: Events that the parallel runs rolled back, in all.
    """

    until: float
    faults: list[Fault] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lookaheads: dict[str, Lookahead] = field(default_factory=dict)
    events: int = 0
    rolled_back: int = 0

    def __str__(self) -> str:
        count = len(self.faults)
        sections = [
            "\n".join(f"ok  {check}" for check in self.checks),
            "\n".join(_lookahead_line(name, lookahead) for name, lookahead in self.lookaheads.items()),
            "\n".join(textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes),
            *map(str, self.faults),
            f"{count} fault{'s' * (count != 1)} found." if count else "No fault found.",
        ]
        return "\n\n".join(section for section in sections if section)


def _lookahead_line(name: str, lookahead: Lookahead) -> str:
    start = f"Lookahead of {name}: declares {lookahead.declared:g}"
    if lookahead.largest <= lookahead.declared:
        return f"{start}, the most that it can"
    if lookahead.largest == float("inf"):
        return f"{start}; it never acted on another process in this run, which allows math.inf"
    return f"{start}; this run allows up to {lookahead.largest!r}"
