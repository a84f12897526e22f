"""`python -m musik.analysis.sweep FILE DESIGN SEED`, which is what a sweep prints for a run that failed."""

import sys

from musik.analysis.sweep.repeat import main

if __name__ == "__main__":
    main(*sys.argv[1:])
