"""A study's derived outputs: formulas over finished outputs, which broadcast by the names of dimensions."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import Formula, evaluation_order
from sweepx.problem.outputs import Variable


class Derived:
    """`known` is everything else that a formula may read."""

    def __init__(self, formulas: Mapping[str, Formula], known: Mapping[str, Variable]) -> None:
        self.formulas = {name: formulas[name] for name in evaluation_order(formulas)}
        self._all = dict(known)
        for name, formula in self.formulas.items():
            if name in known:
                raise InputError(f"the derived output '{name}' has the name of a parameter or an output.")
            sizes: dict[str, int] = {}
            for used in sorted(self.checked(formula), key=lambda used: -len(self._all[used].dims)):
                sizes |= dict(zip(self._all[used].dims, self._all[used].shape, strict=True))
            self._all[name] = Variable(
                tuple(sizes), tuple(sizes.values()), "", formula.text, formula.is_condition
            )
        self.variables = {name: self._all[name] for name in formulas}

    def checked(self, formula: Formula) -> tuple[str, ...]:
        for used in formula.names:
            if used not in self._all:
                raise InputError(f"in '{formula.text}': {unknown_name('name', used, self._all)}")
        return formula.names

    def needs(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their formulas read."""
        needed = set(names)
        for name in reversed(self.formulas):
            if name in needed:
                needed.update(self.formulas[name].names)
        return needed

    def evaluate(self, names: Iterable[str], values: Mapping[str, Any]) -> dict[str, Array]:
        """`values`, with these derived outputs added."""
        values, needed = dict(values), self.needs(names)
        for name, formula in self.formulas.items():
            if name in needed:
                variable = self._all[name]
                aligned = {
                    used: along(values[used], self._all[used].dims, variable.dims) for used in formula.names
                }
                values[name] = jnp.broadcast_to(formula.evaluate(aligned, jnp), variable.shape)
        return values


def along(value: Any, dims: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """An array over `dims`, ready to broadcast against one over `wanted`."""
    ordered = jnp.transpose(jnp.asarray(value), [dims.index(dim) for dim in wanted if dim in dims])
    return jnp.expand_dims(ordered, [axis for axis, dim in enumerate(wanted) if dim not in dims])
