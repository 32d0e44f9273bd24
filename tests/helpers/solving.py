"""Runs a model over a few parameter sets, without a study or a cube."""

import numpy as np

from sweepx.engine import compile_kernel
from sweepx.modelling.settings import Solve
from sweepx.problem.problem import Problem


def rows_of(problem, values):
    columns = np.broadcast_arrays(*(np.atleast_1d((problem.defaults | values)[n]) for n in problem.inputs))
    return np.stack(columns, axis=1).astype(float) if columns else np.zeros((1, 0))


def kernel_of(problem, wrt=None, backend="lanes", width=None):
    function = problem.jacobian(wrt) if wrt else problem.function
    key = f"{problem.kernel_key} {wrt}"
    return compile_kernel(
        function, len(problem.inputs), problem.shared, key=key, backend=backend, width=width
    )


def solve(model, values=None, *, outputs=None, wrt=None, backend="lanes", problem=None, **settings):
    """The results by name, with a first axis over the parameter sets. `problem` holds more arguments."""
    values = values or {}
    extra = [name for name in values if name not in model.parameters]
    made = Problem(model, Solve(**settings), outputs, extra_inputs=extra, **(problem or {}))
    return kernel_of(made, wrt, backend).evaluate(rows_of(made, values), made.shared)
