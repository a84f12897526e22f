"""Replications and sweeps. Every worker imports this package, so it imports nothing itself.

entry.py checks what was asked, and conducts it:

1. designs.py lists the combinations, and schedule.py says which seeds each still needs.
2. dispatch.py hands those runs, in batches, to an executor: by default, a pool of threads.
3. Wherever a batch lands, station.py passes its runs to a worker, which is always a new interpreter of musik's own.
   So the executor's processes run no model: a run that dies cannot break them, and they cannot change its numbers.
4. In the worker, job.py makes a run and measures it, and isolation.py undoes what it has left behind.
5. study.py holds the outcomes, and works out the intervals.
"""
