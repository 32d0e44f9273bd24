"""What `Solve.solver` may be: one of a few names, or an adaptive diffrax solver given as an object."""

import dataclasses
import re
import sys
import typing
from collections.abc import Iterable, Mapping, Set
from typing import Any

from sweepx.errors import InputError, unknown_name
from sweepx.text import describe, stable_repr

SOLVERS = ("rodas4", "tsit5", "dopri5", "dopri8", "bosh3", "kvaerno3", "kvaerno4", "kvaerno5")
"""The only list of names. All but the first are classes of diffrax in lower case, and are found as such."""


def checked_solver(solver: Any) -> Any:
    """Returns a known name in lower case, or a usable diffrax solver as it is. Else raises an InputError."""
    if not isinstance(solver, str):
        _check_object(solver)
        return solver
    if solver.lower() in SOLVERS:
        return solver.lower()
    if "(" in solver:  # Such as the description in a stored study.
        raise InputError(
            f"unknown solver '{solver}'. A diffrax solver can only be given from Python, as an object. "
            f"The names are: {', '.join(SOLVERS)}"
        )
    raise InputError(unknown_name("solver", solver.lower(), SOLVERS))


def describe_solver(solver: Any) -> str:
    """A solver's name, or an object as the call that makes it: `diffrax.Kvaerno5(root_find_max_steps=20)`.

    The text is the same in every process. It leaves out the fields that have their defaults.
    """
    return solver if isinstance(solver, str) else _as_source(solver)


def solver_from_description(text: str, objects: Iterable[Any]) -> Any:
    """The solver that `describe_solver` gave as `text`.

    That is a name, one of `objects`, or a solver of diffrax with its default fields. No other can be made.
    """
    for solver in (*SOLVERS, *objects):
        if describe_solver(solver) == text:
            return solver
    import diffrax

    named = re.fullmatch(r"diffrax\.(\w+)\(\)", text)
    kind = named and getattr(diffrax, named[1], None)
    if isinstance(kind, type) and issubclass(kind, diffrax.AbstractSolver):
        return kind()
    raise InputError(
        f"this cube was computed with the solver {text}, which cannot be made again from its description. "
        "Retry with that same solver and other tolerances or `max_steps`, or use --overwrite."
    )


def _check_object(solver: Any) -> None:
    # Importing diffrax takes a second. Whoever has one of its solvers has spent that already.
    import diffrax

    if isinstance(solver, type) and issubclass(solver, diffrax.AbstractSolver):
        raise InputError(f"`solver` is given a class. Give it an instance: {_public_name(solver)}().")
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(f"`solver` must be a name or a diffrax solver, not {describe(solver)}.")
    name = describe_solver(solver)
    term = typing.get_origin(solver.term_structure) or solver.term_structure
    if not (isinstance(term, type) and issubclass(diffrax.ODETerm, term)):
        raise InputError(
            f"`solver` must solve one ODETerm, and {name} needs other terms, "
            "as stochastic, IMEX and symplectic methods do."
        )
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            f"`solver` must estimate its error, and {name} does not. "
            f"Choose an adaptive solver, or diffrax.HalfSolver({name})."
        )


def _as_source(value: Any) -> str:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        changed = [
            f"{field.name}={text}"
            for field in dataclasses.fields(value)
            if (text := _as_source(getattr(value, field.name, None))) != _as_source(field.default)
        ]
        return f"{_public_name(type(value))}({', '.join(changed)})"
    if hasattr(value, "__qualname__"):
        return _public_name(value)
    if hasattr(value, "tolist"):  # An array's own repr rounds.
        return repr(value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_source(key)}: {_as_source(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(map(_as_source, value))) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_source, value)) + "]"
    return stable_repr(value)


def _public_name(named: Any) -> str:
    """`package.Name` for a class or function that its package exports, and otherwise the bare name."""
    module = getattr(named, "__module__", None) or ""
    package = module.partition(".")[0]
    # A script is `__main__` in one process and a module in another, so a lone module's name is left out.
    exported = package != module and getattr(sys.modules.get(package), named.__qualname__, None) is named
    return f"{package}.{named.__qualname__}" if exported else named.__qualname__
