"""The release number, readable without importing anything else."""

from importlib import metadata

try:
    VERSION = metadata.version("sweepx")
except metadata.PackageNotFoundError:  # A checkout that is run without being installed.
    VERSION = "0+checkout"
