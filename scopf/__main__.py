"""`python -m scopf`."""

import sys

from scopf.cli import main

if __name__ == "__main__":
    sys.exit(main())
