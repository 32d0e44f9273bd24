"""Which sweepx this is, readable without importing anything else."""

import hashlib
import platform
from importlib import metadata
from pathlib import Path

try:
    VERSION = metadata.version("sweepx")
except metadata.PackageNotFoundError:  # A checkout that is run without being installed.
    VERSION = "0+checkout"


def installation() -> dict[str, str]:
    """The versions that must agree between the processes of one run, by the words that a message uses.

    A hash of sweepx's source is among them, because two commits may have the same version number.
    """
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "sweepx": VERSION,
        "Python": ".".join(platform.python_version_tuple()[:2]),
        **{name: metadata.version(name) for name in ("jax", "jaxlib", "diffrax")},
        "a sweepx whose source has the hash": source.hexdigest()[:12],
    }
