"""`python -m maint` is the `maint` command."""

import sys

from maint._cli import main

if __name__ == "__main__":
    sys.exit(main())
