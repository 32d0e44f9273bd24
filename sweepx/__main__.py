"""Lets `python -m sweepx` stand for the command."""

import sys

from sweepx.cli import main

sys.exit(main())
