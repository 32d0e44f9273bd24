"""Runs the named benchmarks, or all of them. Each is a module here with a function `main(quick)`."""

import argparse
import importlib
import os
import pkgutil
import platform
from importlib import metadata

import bench

NAMES = [module.name for module in pkgutil.iter_modules(bench.__path__) if not module.name.startswith("_")]

parser = argparse.ArgumentParser(prog="python -m bench", description=bench.__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")

versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "diffrax", "llvmlite", "scipy"))
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}")
for name in arguments.names or NAMES:
    print(f"\n== {name} ==\n", flush=True)
    importlib.import_module(f"bench.{name}").main(arguments.quick)
