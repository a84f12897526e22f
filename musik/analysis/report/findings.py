"""Plain findings about a run, each with something to try."""

from collections.abc import Iterator
from typing import NamedTuple

from musik.analysis.report.critical_path import Paths
from musik.analysis.report.markup import counted, duration, number, share
from musik.analysis.report.recording import Recording

_MOST_FINDINGS = 5
_FEW_EVENTS = 200  # for each rank in a round of LBTS: with fewer, synchronizing costs about as much as they do
_MUCH_MEMORY = 64e6
_SPLIT = "No rank can take part of a process, so split the model into more of them."
_CUT_SHORT = {
    "unfinished": "had not finished",
    "interrupted": "was interrupted",
    "failed": "failed",
    "wall_limit": "reached its limit on the clock",
}


class Finding(NamedTuple):
    """In `advice`, which holds no text from the model, code stands between backticks."""

    topic: str
    weight: float  # roughly the share of the run that it costs; a caveat has more than 1
    fact: str
    advice: str


def findings(run: Recording, paths: Paths | None) -> list[Finding]:
    """The caveats, and the weightiest few of the rest."""
    found = [*_caveats(run), *_rollbacks(run), *_costs(run), *_layout(run)]
    if paths is not None:
        found += _parallelism(run, paths)
    if len(run.ranks) == 1 and not any(finding.topic == "critical path" for finding in found):
        advice = "Try `--ranks 2`, or let `musik compare` find the best flags." if _can_spread(run) else _SPLIT
        found.append(Finding("one rank", 0.0, "The run used one rank, so it never waited or rolled back.", advice))
    if not found:
        fact = "Nothing stands out: little was rolled back, and the ranks shared the work."
        found.append(Finding("nothing", 0.0, fact, "Try more `--ranks`." if _can_spread(run) else _SPLIT))
    caveats = sum(finding.weight > 1 for finding in found)
    return sorted(found, key=lambda finding: -finding.weight)[: caveats + _MOST_FINDINGS]


def _can_spread(run: Recording) -> bool:
    """Whether there are more processes than ranks."""
    return run.had_children or run.processes > len(run.ranks)


def _can_balance(run: Recording) -> bool:
    return run.could_move and not run.options.get("balance")


def _placing(run: Recording) -> str:
    return f"{'a better' if run.options.get('placement') == 'a function' else 'a'} function for `placement`"


def _caveats(run: Recording) -> Iterator[Finding]:
    if run.reason in _CUT_SHORT:
        fact = f"The run {_CUT_SHORT[run.reason]}."
        yield Finding("cut short", 4, fact, f"This is how it stood at time {run.end:.6g}.")
    if run.simulated:
        fact = (
            "The ranks were simulated, and took turns in one interpreter, so their waiting says nothing of real ones."
        )
        yield Finding("simulated", 3, fact, "For real times, use `--transport mpi`.")
    if not run.compiled:
        advice = "Install musik where there is a C compiler, and unset `MUSIK_PURE`."
        yield Finding("uncompiled", 2, "The core was not compiled, so every event was slow.", advice)


def _rollbacks(run: Recording) -> Iterator[Finding]:
    stats = run.stats
    wasted = stats.rolled_back / max(1, stats.executed)
    if wasted < 0.1:
        return
    fact = f"{share(stats.rolled_back, stats.executed)} of the events executed were rolled back."
    other = "conservative" if run.options.get("sync") == "adaptive" else "adaptive"
    cures = [] if run.options.get("sync") == "conservative" else [f"`--sync {other}`"]
    if run.options.get("window"):
        cures.append("a smaller `--window`")
    elif stats.peak_history > 1:
        cures.append(f"`--history-limit {stats.peak_history // 4 + 1}`")
    yield Finding("rollbacks", wasted, fact, f"Speculate less, with {' or '.join(cures) or 'a more cautious host'}.")
    if stats.secondary_rollbacks > stats.primary_rollbacks / 2:
        rollbacks = stats.primary_rollbacks + stats.secondary_rollbacks
        fact = f"Rollbacks spread: anti-messages caused {share(stats.secondary_rollbacks, rollbacks)} of them."
        eager = run.options.get("cancellation") == "aggressive"
        advice = "Try `--cancellation lazy`." if eager else "Try `--sends non_aggressive`."
        if eager or run.options.get("sends") != "non_aggressive":
            yield Finding("cascades", wasted * stats.secondary_rollbacks / rollbacks, fact, advice)
    balance = ", or try `--balance`" if _can_balance(run) else ""
    for tally, verb, advice in (
        ("caused", "caused", f"It lags. Put it with its receivers, by {_placing(run)}{balance}."),
        ("suffered", "suffered", "It runs too far ahead. Make it a `ConservativeProcess`, or set its `time_window`."),
    ):
        for pid, events in run.worst(tally)[:1]:
            if events / stats.rolled_back > max(0.3, 3 / max(1, run.processes)):
                fact = f"One process, {run.label(pid)}, {verb} {share(events, stats.rolled_back)} of the undoing."
                yield Finding(tally, wasted * events / stats.rolled_back, fact, advice)


def _costs(run: Recording) -> Iterator[Finding]:
    stats = run.stats
    if stats.saving_seconds > 0.25 * stats.working_seconds and stats.states_saved >= 1000:
        saving = min(1.0, stats.saving_seconds / max(stats.working_seconds, 1e-9))
        flag = "incremental" if run.options.get("saving") == "periodic" else "periodic"
        advice = f"Try `--saving {flag}`, and list big constants in `no_rollback`."
        yield Finding("saving", saving, f"Saving state took {share(saving, 1)} of the working time.", advice)
    if stats.setup_seconds > max(1.0, run.seconds):
        fact = f"Set-up took {duration(stats.setup_seconds)}, which is longer than the events did."
        advice = "Build processes with `add_many`, which more `--ranks` then share."
        if run.start > 0:
            advice = "It read the checkpoint, so run for longer between two resumes."
        elif 2 * run.added_singly < run.processes or not _can_spread(run):
            advice = "Do less in the factories and in `init`" + (
                ", or share it among more `--ranks`." * _can_spread(run) or "."
            )
        yield Finding("set-up", stats.setup_seconds / (stats.setup_seconds + run.seconds), fact, advice)
    growth, rank = max((_late_growth(run, rank.number), rank.number) for rank in run.ranks)
    if growth > max(_MUCH_MEMORY, 0.2 * run.ranks[rank].samples[-1].memory) and not run.traced:
        fact = f"Memory was still growing: by {number(growth / 1e6)} MB on rank {rank} in the second half of the run."
        unbounded = stats.peak_history and not run.options.get("history_limit")
        history = "; if it is history, set `--history-limit`" if unbounded else ""
        yield Finding("memory", 0.3, fact, f"Look for state or pending events that pile up{history}.")


def _late_growth(run: Recording, rank: int) -> float:
    late = [sample.memory for sample in run.ranks[rank].samples if sample.clock >= run.seconds / 2]
    return late[-1] - late[0] if late else 0.0


def _layout(run: Recording) -> Iterator[Finding]:
    stats, ranks = run.stats, len(run.ranks)
    if ranks == 1 or not stats.committed:
        return
    round_robin = run.options.get("placement") == "round_robin"
    loads = [  # of work that stood: a rank with little to do fills its time with speculation
        rank.stats.committed * (1 if run.simulated else rank.stats.working_seconds / max(1, rank.stats.executed))
        for rank in run.ranks
    ]
    uneven = 1 - sum(loads) / ranks / max(loads) if max(loads) else 0.0
    if uneven > 0.25:
        fact = (
            f"Rank {loads.index(max(loads))} did {share(max(loads), sum(loads))} of the work, "
            f"where an even share is {share(1, ranks)}."
        )
        flags = ["`--balance`"] if _can_balance(run) else []
        flags.append("a function for `placement`" if round_robin else "`--placement round_robin`")
        sharing = _can_spread(run) or run.options.get("placement") == "a function"
        yield Finding("imbalance", uneven, fact, f"Try {' or '.join(flags)}." if sharing else _SPLIT)
    if stats.remote_sent > 0.3 * stats.executed:
        fact = (
            f"For every 100 events executed, {100 * stats.remote_sent / stats.executed:,.0f} were sent between ranks."
        )
        how = "`--placement block`" if round_robin else _placing(run)
        how = how if _can_spread(run) else "fewer `--ranks`"
        yield Finding("traffic", 0.25, fact, f"Keep processes that talk on one rank, with {how}.")
    waiting = 1 - stats.working_seconds / max(ranks * run.seconds, 1e-9)
    unexplained = waiting - uneven if uneven > 0.25 else waiting
    if not run.simulated and unexplained > 0.25:
        yield _waiting(run, waiting, unexplained)


def _waiting(run: Recording, waiting: float, weight: float) -> Finding:
    stats = run.stats
    fact = f"The ranks spent {share(waiting, 1)} of the time waiting and communicating"
    limit = run.options.get("history_limit")
    if isinstance(limit, int) and stats.peak_history >= limit and stats.rolled_back < 0.02 * stats.executed:
        fact += f". Speculation reached its limit of {limit:,} events, though little of it was undone."
        return Finding("history", weight, fact, f"Try `--history-limit {4 * limit}`, or fewer `--ranks`.")
    untried = run.could_speculate and not stats.peak_history
    each = stats.committed / max(1, stats.lbts_rounds) / len(run.ranks)
    if each >= _FEW_EVENTS and not stats.null_messages:
        advice = "If they outnumber the free cores, use fewer `--ranks`; if not, try `--sync optimistic`."
        return Finding("waiting", weight, f"{fact}.", advice if untried else "Try fewer `--ranks`.")
    if not stats.null_messages:
        fact += f", with {number(each)} events on a rank for each round of LBTS"
    other = "try `--sync optimistic`" if untried else "use fewer `--ranks`"
    advice = f"Declare a larger `lookahead` (`musik verify` says how large it can be), or {other}."
    return Finding("lookahead", weight, f"{fact}.", advice)


def _parallelism(run: Recording, paths: Paths) -> Iterator[Finding]:
    bound, ranks = paths.timed.bound, len(run.ranks)
    if paths.timed.events and bound < max(2, ranks):
        fact = (
            f"The critical path holds {share(1, bound)} of the handlers' time, in "
            f"{counted(len(paths.timed.events), 'step')}, so no number of ranks gains more than {bound:.2f} times."
        )
        alone = "use `--ranks 1` and " if ranks > 1 else ""
        advice = f"No flag helps. Split the processes on the path, or {alone}run several seeds at once."
        yield Finding("critical path", 1.0, fact, advice)
