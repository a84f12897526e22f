import os
import signal
import sys

import asan
import pytest
from hypothesis import HealthCheck, settings

import musik

PURE = os.environ.get("MUSIK_PURE", "") not in ("", "0")

assert musik.COMPILED is not PURE, (
    "MUSIK_PURE is set, but the compiled core was imported"
    if PURE
    else "the core is not compiled; build it with `pip install -e .`, or set MUSIK_PURE=1 to test the source"
)
if asan.ACTIVE:
    asan.assert_sanitized()

# A shell's background job ignores Ctrl-C, and so would the programs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# NumPy's threads would spin on the other cores, in each worker and each rank.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "musik", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("musik")


def pytest_report_header():
    form = "sanitized" if asan.ACTIVE else "compiled" if musik.COMPILED else "uncompiled"
    return f"musik: {form}, from {os.path.dirname(musik.__file__)}"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the test modules' bytecode even under PYTHONDONTWRITEBYTECODE, or each worker rewrites all their asserts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", False)
        return (yield)


# The longest groups start first, so that the workers end together.
LONGEST = ["mpi", "test_oracle.py", "test_checkpoint.py", "test_compile.py", "test_verify_passes.py", "test_graphs.py"]


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    """One worker takes the tests on real ranks, one at a time. Other tests go by file, to make its fixtures once."""

    def group(item):
        return item.get_closest_marker("xdist_group").args[0]

    def turn(item):
        name = group(item).rpartition("/")[2]
        return LONGEST.index(name) if name in LONGEST else len(LONGEST)

    if config.getoption("loadgroup", False):
        for item in items:
            if not item.get_closest_marker("xdist_group"):
                name = "mpi" if item.get_closest_marker("mpi") else item.nodeid.partition("::")[0]
                item.add_marker(pytest.mark.xdist_group(name))
        items.sort(key=turn)
