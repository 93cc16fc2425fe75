"""`python -m cslc_s1` is the `cslc_s1` command."""

import sys

from cslc_s1.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
