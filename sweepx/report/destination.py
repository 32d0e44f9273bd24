"""Files that are written whole or not at all, and that replace nothing unasked."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from sweepx.cube.stores import Location, patiently
from sweepx.errors import InputError, SweepxError
from sweepx.text import local_path

_LONGEST_NAME = 255


def destination(location: Location, *, overwrite: bool) -> Path:
    """The local path for a new file. Raises InputError, before any work is done, if it cannot go there."""
    text = os.fspath(location)
    if "://" in text:
        raise InputError("this file is written to a local path, not to a URL.", text)
    path = local_path(text)
    if len(path.name) > _LONGEST_NAME:  # Windows would only say so once the file is written.
        raise InputError(f"this cannot be a file's name: it has over {_LONGEST_NAME} characters.", text)
    try:
        if path.is_dir():
            raise InputError("this is a folder. Give the name of a file.", text)
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise InputError("this file exists. Choose another name, or replace it with --overwrite.", text)
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"this cannot be a file's name: {getattr(error, 'strerror', error)}.", text
        ) from None
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder.", text)
    return path


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yields a scratch file beside `path`, which takes its place only if all goes well."""
    scratch = path.with_name(f".sweepx-{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        patiently(lambda: scratch.replace(path))
    except OSError as error:
        reason = error.strerror or error
        if isinstance(error, PermissionError):
            message = f"cannot be written ({reason}). Is it open in another program, or its folder read-only?"
            raise InputError(message, str(path)) from None
        raise SweepxError(f"{path}: cannot be written ({reason}).") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
