"""Kill a checkpointing run at random moments, resume it on 1, 2 or 3 real ranks, and compare it with an unbroken run.

    python tests/soak_resume.py [--kills 100] [--seed 0]

Each run starts on two ranks and is killed until it ends; runs follow each other until there have been enough kills.
A kill takes every process, or the parent alone, or one rank.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

from commands import MUSIK, SAMPLES, family, kill, started, survivors
from trials import outcome_of

import musik

sys.path.append(str(SAMPLES))
import town

SIZE, END = 40, 25.25
FIRST = ["run", SAMPLES / "town.py", "-p", f"size={SIZE}", "-p", f"end={END}", "--until", "1000", "--ranks", "2"]
FIRST += ["--sync", "mixed", "--checkpoint", "saved", "--checkpoint-every", "0.02"]


def modified(path):
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


def spell(command, folder, dice, tally, fatal):
    """Run a command, and kill it if `fatal`. Return whether it reached its end first."""
    manifest = folder / "saved/checkpoint.json"
    before = modified(manifest)
    with started([*MUSIK, *command], folder) as program:
        if fatal and before and dice.random() < 0.15:  # while it starts
            time.sleep(dice.uniform(0.0, 0.5))
        else:
            while program.poll() is None and (modified(manifest) == before or not fatal):
                time.sleep(0.002)
            time.sleep(dice.uniform(0.0, 0.25))
        processes = family(program) if program.poll() is None else []
        if processes:
            victim = dice.choice(["all", "the parent", "one rank"]) if len(processes) > 3 else "the parent"
            kill({"all": processes, "the parent": processes[:1], "one rank": processes[-1:]}[victim])
            assert not survivors(processes), f"killing {victim} left orphans"
        said = program.communicate()[1]
    if program.returncode == 0:
        return True
    assert processes and (program.returncode == -9 or "musik: a rank died" in said or "ranks started" in said), said
    tally["kills"] += 1
    tally[f"of {victim}"] += 1
    tally["while a checkpoint was being written"] += len(list(folder.glob("saved/generation-*"))) > 1
    return False


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    dice, tally = Random(args.seed), Counter()
    expected = outcome_of(musik.run(town.build(SIZE, END), 1000))
    while tally["kills"] < args.kills:
        with tempfile.TemporaryDirectory() as scratch:
            folder, streaming = Path(scratch), (tally["runs"] + args.seed) % 3 != 2
            command = [*FIRST, *["--out", "run"] * streaming]
            while not spell(command, folder, dice, tally, tally["kills"] < args.kills):
                sync = dice.choice(["conservative", "mixed", "optimistic"])
                command = ["resume", "saved", "--ranks", dice.randint(1, 3), "--sync", sync]
            assert not streaming or outcome_of(musik.load(folder / "run")) == expected, "the run folder differs"
            with musik.Simulation.load(folder / "saved") as simulation:
                assert outcome_of(simulation.run(1000)) == expected, "the last checkpoint differs"
            tally["runs"] += 1
    print("Every run ended as the unbroken one:", ", ".join(f"{count} {what}" for what, count in tally.items()))


if __name__ == "__main__":
    main()
