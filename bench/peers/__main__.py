"""Runs the named rows of the comparison."""

import argparse

from bench.peers.rows import ROWS, run

parser = argparse.ArgumentParser(prog="python -m bench.peers", description=__doc__)
parser.add_argument("rows", nargs="+", choices=ROWS)
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
arguments = parser.parse_args()
run(arguments.quick, arguments.rows)
