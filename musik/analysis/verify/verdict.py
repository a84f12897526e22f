"""What verification found, as data and as text."""

import textwrap
from dataclasses import dataclass, field

CURES = {
    "random": "Draw from `self.rng`, which is seeded for each process and rolled back with it.",
    "clock": "Use `self.now` for the time. If you need the real clock, read it in `commit`.",
    "global": (
        "Keep it in an attribute of one process, and tell the others by events, or use `self.record`. Each rank has "
        "its own classes and modules, and no rollback restores them. For a cache, use `functools.cache`."
    ),
    "shared": (
        "Give each process a copy of its own, made inside the factory, and let processes tell each other by events. "
        "They may share only what never changes."
    ),
    "factory": "Make the factory return a new object each time, which depends on its argument alone.",
    "undo": (
        "Make `undo` put back all that `execute` changed. Keep old values in `event.memo`: "
        "arithmetic on floats cannot be reversed exactly."
    ),
    "restore_state": "Make `save_state` copy, and `restore_state` put back, all that `execute` changes.",
    "changes_state": "Return True from `changes_state` for every event whose handler changes an attribute.",
    "no_rollback": (
        "Take it out of `no_rollback`, which is for constants, and for what `commit` writes and `execute` never reads."
    ),
    "commit": "Change state in `execute`. `commit` may write only attributes that `no_rollback` names.",
    "set_order": "Loop over `sorted(the_set)`, or use a dict, which keeps its order. Do not use `hash` of a string.",
    "set_up": (
        "Pass the value to the processes that need it. A rank imports the model's module afresh, so it sees nothing "
        "that `build` or other code assigned there."
    ),
    "unrepeatable": (
        "Make the handler depend only on the event, the process's own attributes and `self.rng`: "
        "not on files, `id()`, the order of a set, other processes or anything else outside."
    ),
    "divergence": (
        "Look at what this process reads that rollback does not restore, or that belongs to another process: "
        "`no_rollback` attributes, globals, objects that cannot be pickled, a generator with no seed."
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
        notes: What is no fault, but worth knowing.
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
