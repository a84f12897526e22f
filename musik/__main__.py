"""`python -m musik` is the `musik` command."""

import sys

from musik.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
