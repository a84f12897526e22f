import os
import signal

import asan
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

settings.register_profile(
    "musik", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("musik")


def pytest_report_header():
    form = "sanitized" if asan.ACTIVE else "compiled" if musik.COMPILED else "uncompiled"
    return f"musik: {form}, from {os.path.dirname(musik.__file__)}"
