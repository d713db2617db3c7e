"""``python -m loopwright``."""

import sys

from loopwright.cli import program

if __name__ == "__main__":
    sys.exit(program())
