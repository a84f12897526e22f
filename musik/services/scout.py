"""Fetches into the processor's cache what the next few turns will read. Only the compiled twin, scout.pyx, can."""

from musik.core.kernel import Scout


class HostScout(Scout):
    pass
