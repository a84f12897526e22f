"""The options of a run. None of them changes its results."""

from __future__ import annotations

import difflib
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from musik.core.naming import Placement
from musik.services.traits import SAVING

MOST_RANKS = 1 << 20


def _choice(default: str | None, choices: tuple[str, ...], help: str, function: str = "") -> Any:
    return field(default=default, metadata={"choices": choices, "help": help, "function": function})


def _number(kind: type, least: int, help: str, default: int | None = None, most: float = 2**62) -> Any:
    return field(default=default, metadata={"type": kind, "least": least, "most": most, "help": help})


def _switch(default: bool, help: str) -> Any:
    return field(default=default, metadata={"type": bool, "help": help})


@dataclass(frozen=True)
class Options:
    """Each field's metadata gives its legal values, and the help of its command-line flag."""

    ranks: int | None = _number(int, 1, "how many ranks (default: the launcher's, or 1)", most=MOST_RANKS)
    transport: str | None = _choice(None, ("mpi", "simulated"), "real ranks, or all of them in this process")
    chaos: int = _number(int, 0, "the seed of the simulated transport's delays", default=0, most=2**64)
    sync: str | Callable[[int], Any] | None = _choice(
        None,
        ("conservative", "optimistic", "mixed", "adaptive"),
        "who speculates (default: each process's own flag)",
        function="a function from id to flag",
    )
    placement: Placement | None = _choice(
        None,
        ("block", "round_robin"),
        "where processes go (default: the model's own placement, or block)",
        function="a function from (id, ranks) to rank",
    )
    saving: str = _choice("auto", SAVING, "how state is saved for rollback")
    cancellation: str = _choice("aggressive", ("aggressive", "lazy", "adaptive"), "when anti-messages are sent")
    sends: str = _choice("eager", ("eager", "lazy", "non_aggressive"), "when events cross to another rank")
    bundle: int | None = _number(int, 1, "the most events in one message (default: automatic)")
    window: float | None = _number(
        float, 0, "how far past LBTS a process may run (default: adaptive)", most=float("inf")
    )
    history_limit: int | None = _number(int, 1, "the most uncommitted events on a rank (default: automatic)")
    lbts: str = _choice("reduction", ("reduction", "null_messages"), "how ranks learn what is safe")
    balance: bool = _switch(False, "move processes from busy ranks to idle ones")

    @classmethod
    def given(cls, options: dict[str, Any]) -> Options:
        """Check what a user gave. A bad name or value is a ValueError that lists the good ones."""
        known = {option.name: option for option in fields(cls)}
        checked = {}
        for name, value in options.items():
            if name not in known:
                guess = "".join(f"did you mean {match}? " for match in difflib.get_close_matches(name, known, 1))
                raise ValueError(f"there is no option {name!r}; {guess}the options are {', '.join(known)}")
            unset = value is None and known[name].default is None
            checked[name] = None if unset else check(name, value, known[name].metadata)
        return cls(**checked)


def check(name: str, value: Any, rules: Any) -> Any:
    if "choices" in rules:
        if (isinstance(value, str) and value in rules["choices"]) or (rules["function"] and callable(value)):
            return value
        good = ", ".join(map(repr, rules["choices"])) + (f", or {rules['function']}" if rules["function"] else "")
        raise ValueError(f"{name} cannot be {value!r}; choose from {good}")
    kind = rules.get("type")
    if kind is bool and not isinstance(value, bool):
        raise ValueError(f"{name} cannot be {value!r}; choose True or False")
    if kind in (int, float):
        numeric = hasattr(value, "__index__" if kind is int else "__float__") and not isinstance(value, bool)
        if not numeric or not rules["least"] <= value <= rules["most"]:
            what = (
                f"an integer from {rules['least']} to {rules['most']}" if kind is int else f"{rules['least']} or more"
            )
            raise ValueError(f"{name} cannot be {value!r}; give {what}")
        return operator.index(value) if kind is int else float(value)
    return value
