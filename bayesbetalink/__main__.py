"""`python -m bayesbetalink`."""

import sys

from bayesbetalink.cli import main

if __name__ == "__main__":
    sys.exit(main())
