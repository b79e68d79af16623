"""`python -m tl_bandit_lab` is the `tl-bandit` command."""

import sys

from tl_bandit_lab.cli import main

if __name__ == "__main__":
    sys.exit(main())
