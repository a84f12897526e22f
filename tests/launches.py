"""A script that tells on how many ranks it ran, for the tests of launchers."""

import functools
import re

import musik
from musik.examples import phold

REPORTER = """
    import os, sys
    import musik
    from musik.examples import phold

    def report(ranks=None, seed=0):
        model = phold.build(processes=8)
        model.seed = seed
        result = musik.run(model, 20, ranks=ranks)
        os.write(1, f"<{len(result.rank_stats)} {sum(result.values.values())}>\\n".encode())

    if __name__ == "__main__":
        report(*map(int, sys.argv[1:]))
"""


def reports(said):
    """The number of ranks and the total of each run."""
    return [(int(ranks), int(events)) for ranks, events in re.findall(r"<(\d+) (\d+)>", said)]


@functools.cache
def total(seed):
    model = phold.build(processes=8)
    model.seed = seed
    return sum(musik.run(model, 20).values.values())
