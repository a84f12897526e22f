"""Run the tests on modules built with AddressSanitizer: `make test-asan`. Arguments go to pytest.

The checkout is copied to build/asan, and built there in an environment of its own. So the normal build stays as it is,
and every interpreter that a test starts, a rank included, finds the sanitized one.
"""

import importlib
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COPY = ROOT / "build/asan"
REPORTS = COPY / "reports"
ACTIVE = "MUSIK_ASAN" in os.environ

# A freelist would hide the use of a freed object. Forced inlining makes the build slow and the stacks short.
FLAGS = "-fsanitize=address -O1 -g1 -fno-omit-frame-pointer -DCYTHON_USE_FREELISTS=0 -UCYTHON_INLINE"
STAGES = (["-m", "not mpi", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"], ["-m", "mpi"])
NONE_COLLECTED = 5  # a status of pytest's
HARMLESS = "WARNING: AddressSanitizer failed to allocate"  # Python raises MemoryError


def assert_sanitized() -> None:
    """Every compiled module that this interpreter imports is the copy's, and has the sanitizer's checks."""
    from musik import _package

    for name in [*_package.extensions(), "musik.examples.phold.compiled"]:
        path = Path(str(importlib.import_module(name).__file__)).resolve()
        sanitized = path.is_relative_to(os.environ["MUSIK_ASAN"]) and b"__asan_init" in path.read_bytes()
        assert sanitized, f"{name} came from {path}, which is not the sanitized build; remove build/asan and try again"


def copy_checkout() -> None:
    """Bring the copy up to date. Files keep their times, so that make compiles only after a change."""
    listed = subprocess.check_output(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT)
    names = {name for name in os.fsdecode(listed).split("\0") if (ROOT / name).is_file()}
    manifest = COPY / "copied"
    for name in set(manifest.read_text().splitlines() if manifest.exists() else ()) - names:
        (COPY / name).unlink(missing_ok=True)
    for name in names:
        (COPY / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, COPY / name)
    manifest.write_text("\n".join(names))


def wrap(compiler: str) -> Path:
    """A compiler that puts FLAGS last, where they win. setup.py and `musik compile` both take it from CC."""
    path, text = COPY / "cc", f'#!/bin/sh\nunset LD_PRELOAD\nexec {compiler} "$@" {FLAGS}\n'
    if not path.exists() or path.read_text() != text:
        (COPY / ".venv/built").unlink(missing_ok=True)
        path.write_text(text)
        path.chmod(0o755)
    return path


def library(compiler: str, name: str) -> str:
    path = subprocess.check_output([*shlex.split(compiler), f"-print-file-name={name}"], text=True).strip()
    if not os.path.isabs(path):
        sys.exit(f"{compiler} has no {name}; this needs Linux, and GCC with its libasan")
    return path


def reports() -> list[str]:
    """What the sanitizer wrote, in any process. In files, no capture of output can lose it."""
    texts = [path.read_text(errors="replace") for path in sorted(REPORTS.iterdir())]
    return [text for text in texts if any(HARMLESS not in line for line in text.splitlines())]


def main(arguments: list[str]) -> int:
    compiler = os.environ.get("CC", "gcc")
    # Unless libstdc++ is there from the start, the sanitizer fails at a C++ exception, such as matplotlib throws.
    preload = [library(compiler, name) for name in ("libasan.so", "libstdc++.so.6")]
    copy_checkout()
    environment = {name: value for name, value in os.environ.items() if name not in ("MUSIK_PURE", "PYTHONPATH")}
    environment |= {"CC": shlex.quote(str(wrap(compiler))), "PATH": f"{COPY}/.venv/bin:{os.environ['PATH']}"}
    if subprocess.call(["make", f"PYTHON={sys.executable}", ".venv/built", ".venv/tools"], cwd=COPY, env=environment):
        return 1

    shutil.rmtree(REPORTS, ignore_errors=True)
    REPORTS.mkdir()
    environment |= {
        "MUSIK_ASAN": str(COPY.resolve()),
        "LD_PRELOAD": ":".join(preload),
        "PYTHONMALLOC": "malloc",
        "ASAN_OPTIONS": f'detect_leaks=0:allocator_may_return_null=1:log_path="{REPORTS}/report"',
    }
    python = str(COPY / ".venv/bin/python")
    # Away from the copy's root, as the interpreters are that the tests start.
    check = [python, "-c", "import asan; asan.assert_sanitized()"]
    passed = subprocess.call(check, cwd=COPY / "tests", env=environment) == 0
    if passed:
        pytest = [python, "-m", "pytest", "-q", "--timeout", "600"]
        statuses = {subprocess.call([*pytest, *stage, *arguments], cwd=COPY, env=environment) for stage in STAGES}
        passed = statuses - {NONE_COLLECTED} == {0}
    if found := reports():
        print(*found, f"AddressSanitizer made {len(found)} reports, which are kept in {REPORTS}", sep="\n")
    return 0 if passed and not found else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
