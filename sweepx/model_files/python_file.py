"""Runs a user's Python model file, and reports exceptions in it at the user's own line."""

import contextlib
import importlib
import linecache
import sys
import traceback
import types
from collections.abc import Collection, Iterator
from pathlib import Path

from sweepx.errors import InputError, unknown_name
from sweepx.modelling.model import Model

_MODULE = "sweepx_user_model"
_TRACING_ADVICE = {
    "TracerBoolConversionError": "`if`, `and`, `max` and `min` cannot act on a state or a parameter. "
    "Use jnp.where, jnp.maximum and jnp.minimum from jax.numpy.",
    "TracerArrayConversionError": "NumPy cannot act on a state or a parameter. Use jax.numpy in its place.",
    "ConcretizationTypeError": "`math`, `float` and `int` cannot act on a state or a parameter. "
    "Use jax.numpy.",
}


def load_python_model(path: Path, name: str | None, user_files: set[str]) -> Model:
    """Runs the file, and returns its `Model` called `name`, or its only one.

    The paths of the file and of its neighbours are added to `user_files`, for `user_errors`.
    """
    return _pick_model(_run_file(path.resolve(), user_files), name, path)


@contextlib.contextmanager
def user_errors(user_files: Collection[str]) -> Iterator[None]:
    """Turns an exception that passed through a user's model file into an InputError at that line."""
    try:
        yield
    except Exception as error:
        found = None if getattr(error, "place", None) else _user_line(error, user_files)
        if found is None:
            raise
        file, line = found
        source = linecache.getline(file, line).strip()
        raise InputError(f"{_cause(error)}\n    {source}", f"{_relative_to_cwd(file)}:{line}") from error


def _user_line(error: BaseException | None, user_files: Collection[str]) -> tuple[str, int] | None:
    """The file and line of the innermost frame of user code, in `error` or else in its chain of causes."""
    while error:
        if isinstance(error, SyntaxError) and error.filename in user_files:
            return str(error.filename), error.lineno or 1
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in user_files
        ]
        if frames:
            return frames[-1].filename, frames[-1].lineno or 1
        error = error.__cause__ or error.__context__
    return None


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return error.message
    kind = type(error).__name__
    first_line = (error.msg if isinstance(error, SyntaxError) else str(error)).partition("\n")[0]
    return _TRACING_ADVICE.get(kind, f"{kind}: {first_line}")


def _relative_to_cwd(file: str) -> Path:
    return Path(file).relative_to(Path.cwd()) if Path(file).is_relative_to(Path.cwd()) else Path(file)


def _run_file(path: Path, user_files: set[str]) -> types.ModuleType:
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    user_files.update([str(path), *map(str, path.parent.glob("*.py"))])
    linecache.checkcache()
    with user_errors(user_files), _neighbours_importable(path.parent, user_files):
        sys.modules[_MODULE] = module
        try:
            exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
        except SystemExit as stop:
            raise RuntimeError(
                "the file calls exit(). Guard that with `if __name__ == '__main__':`."
            ) from stop
        finally:
            del sys.modules[_MODULE]
    return module


@contextlib.contextmanager
def _neighbours_importable(folder: Path, user_files: set[str]) -> Iterator[None]:
    """Lets a model file import its neighbours, the other modules in `folder`.

    They are imported afresh, and removed from `sys.modules` afterwards. So an edit shows in the next run of
    a notebook, two folders can each have a `kinetics.py`, and cloudpickle sends their code to workers that
    do not have the files.
    """
    before, writes_bytecode = _take_neighbours(folder), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # Bytecode is matched to its source by whole seconds, so it can outlive a quick edit.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        user_files.update(str(vars(module).get("__file__")) for module in _take_neighbours(folder).values())
        sys.modules.update(before)
        sys.dont_write_bytecode = writes_bytecode
        sys.path.remove(str(folder))


def _take_neighbours(folder: Path) -> dict[str, types.ModuleType]:
    """Removes the modules that were imported from `folder` from `sys.modules`, and returns them."""
    entries = {entry.name.removesuffix(".py") for entry in folder.iterdir()} - {"sweepx"}
    taken = {}
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if top in entries:
            file = getattr(module, "__file__", None)
            places = [
                Path(place).resolve() for place in ([file] if file else getattr(module, "__path__", ()))
            ]
            if any(place == folder / f"{top}.py" or place.is_relative_to(folder / top) for place in places):
                taken[name] = module
    for name in taken:
        del sys.modules[name]
    return taken


def _pick_model(module: types.ModuleType, name: str | None, path: Path) -> Model:
    models = {key: value for key, value in vars(module).items() if isinstance(value, Model)}
    if name is None and len(models) == 1:
        return next(iter(models.values()))
    if not models:
        raise InputError(f"{path} defines no sweepx.Model.")
    if name is None:
        raise InputError(f"{path} defines several models. Name one: {path.name}:{next(iter(models))}")
    if name not in models:
        raise InputError(f"in {path}: {unknown_name('model', name, models)}")
    return models[name]
