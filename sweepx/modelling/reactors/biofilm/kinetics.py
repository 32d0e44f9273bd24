"""The reactions in a film's cells, at concentrations that a solver's step may leave just below 0.

Deep in a film a substrate is 0 to within the solver's tolerance, and would be taken up within microseconds.
A Monod term is flat below 0, so a step from there sees none of that stiffness and overshoots, and the steps
stay that short for the whole run. Here a process runs backwards while a substrate that it needs is below 0.
Its rate is then smooth through 0, it pulls the substrate back, and it still conserves mass.
"""

import functools
import operator
from collections.abc import Collection
from typing import Any

import numpy as np

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import Matrix, MatrixValues
from sweepx.modelling.gujer.terms import array_module

# In the rates, a solid counts as 0 only below -_ROUNDING. Clipping at 0 itself would lose the derivative
# there, which tells whether an absent solid could invade.
_ROUNDING = 1e-12
# In a substrate's own unit. Further below 0, a process runs backwards no faster. The substrate is then
# negative by a fault of the model, such as growth that takes ammonium without needing it.
_DEEPEST = 1e-4
_PROBES = 32


def conversion(
    matrix: Matrix, cells: MatrixValues, solids: Collection[str], substrates: dict[str, list[str]]
) -> dict[str, Any]:
    """`Matrix.conversion` in each cell. `substrates` is from `needed_substrates`, or empty."""
    needed = dict.fromkeys(name for names in substrates.values() for name in names)
    xp = array_module(*(cells[name] for name in [*solids, *needed]))
    with continuous():
        # A solid that has all but died out can end a step just below 0, and must not grow more negative.
        present = {name: xp.where(cells[name] < -_ROUNDING, 0.0, cells[name]) for name in solids}
        lacking = {name: cells[name] < 0 for name in needed}
        for name in needed:
            present[name] = xp.where(
                cells[name] < -_DEEPEST, _DEEPEST, xp.where(lacking[name], -cells[name], cells[name])
            )
    scope = cells.at(present)
    rates = matrix.rates(scope)
    for process, names in substrates.items():
        with continuous():
            backwards = functools.reduce(operator.or_, [lacking[name] for name in names])
            rates[process] = xp.where(backwards, -rates[process], rates[process])
    return matrix.conversion(scope, rates)


def needed_substrates(matrix: Matrix, solutes: Collection[str]) -> dict[str, list[str]]:
    """For each process that has any, the `solutes` that it consumes and with which its rate falls to 0.

    They are found by trying the rates at concentrations of many sizes, since a rate may read its substrate
    through derived values or the chemistry.
    """
    random = np.random.default_rng(0)
    probes: dict[str, Any] = {name: 10 ** random.uniform(-2, 3, _PROBES) for name in matrix.components}
    # A term that is switched off by default may be switched on in a study.
    probes |= {name: 0.5 for name, parameter in matrix.parameters.items() if parameter.default == 0}
    nominal = matrix.nominal()
    coefficients, found = matrix.stoichiometry(nominal), dict[str, list[str]]()
    with np.errstate(all="ignore"):
        for name in solutes:
            none, trace, more = (nominal.at(probes | {name: value}) for value in (0.0, 1e-14, 1e-10))
            for process, row in matrix.rows.items():
                if coefficients[process].get(name, 0) >= 0 or np.any(row.rate(none) != 0):
                    continue
                low, high = row.rate(trace), row.rate(more)
                if np.any(high > 0) and np.all(abs(low) <= 1e-3 * high):
                    found.setdefault(process, []).append(name)
    return found
