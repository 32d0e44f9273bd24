"""A problem's residual, spectrum and outputs for a batch of positions, as NumPy arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweepx.analysis.continuation import kernels
from sweepx.problem.problem import Problem
from sweepx.status import Status

Compile = Callable[[Callable[..., Any], int, Any, str], Any]
"""Makes a kernel from a function, its row size, `shared` and a key, or returns the one it made before."""

_NOTHING = 1e-12
_FED = 1e-9


class Target(NamedTuple):
    output: str
    value: float


class Linearisation(NamedTuple):
    """The residual and Jacobian in units of the scales. `held` entries are absent, or depend on nothing."""

    residual: np.ndarray
    jacobian: np.ndarray
    held: np.ndarray
    absent: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    def take(self, chosen: np.ndarray) -> "Linearisation":
        return Linearisation(*(part[chosen] for part in self))


class Equations:
    """`size` unknowns, which are the states and, for an orbit, the cycle's length."""

    def __init__(
        self, problem: Problem, varied: Sequence[str], targets: Sequence[Target], compile_kernel: Compile
    ) -> None:
        self.problem, self.targets, self._compile = problem, targets, compile_kernel
        self.columns = [problem.inputs.index(name) for name in varied]
        model = problem.model
        self.is_orbit = bool(model.impulses)
        self.neutral = float(self.is_orbit)
        self.spans = dict(problem.solver.shapes.states.spans)

        self.mass = problem.solver.roots.mass if model.states else np.zeros(0)
        self.size = self.mass.size
        self._set_populations(model.populations)

    def find_populations(self, row: np.ndarray, parameters: np.ndarray) -> None:
        """Also counts as populations the arrays that stay 0 once they are, such as the species in a biofilm.

        Otherwise every mode of such an array would be a branch point, with a branch of mixed signs.
        """
        states, declared = self.problem.model.states, self.problem.model.populations
        names = [n for n, state in states.items() if state.dims and not (state.algebraic or state.population)]
        if not names:
            return
        (root,), *_ = self.steady(row[None], parameters[None])
        root[: self.size] = np.abs(np.nan_to_num(root[: self.size])) + 1e-3 * np.sqrt(
            2 + np.arange(self.size)
        )
        u, count = np.tile(root, (len(names), 1)), len(names)
        for index, name in enumerate(names):
            u[index, self.spans[name]] = 0
        nobody = np.zeros((count, len(declared)), bool)
        local = self.linearise(np.tile(row, (count, 1)), u, np.abs(u) + 1e-3, nobody, np.full(count, 1e-6))
        found = [
            name
            for index, (name, span) in enumerate((name, self.spans[name]) for name in names)
            if local.status[index] == 0
            and not (local.residual[index, span].any() or local.held[index, span].any())
        ]
        self._set_populations([*declared, *found])

    def steady(self, rows: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of `Probed`."""
        found = self._run("steady", partial(kernels.steady, self.problem), rows, parameters)
        z = found.get("z", np.zeros((len(rows), 0)))
        without = found.get("without", np.zeros((len(rows), 0, self.size)))
        invasions = np.where(np.isnan(without).any(axis=2), np.nan, found.get("invasion", 0) - self.neutral)
        without = np.concatenate([without, np.repeat(parameters[:, None], without.shape[1], axis=1)], axis=2)
        for span in self.populations[invasions.shape[1] :]:  # The steady solver does not know these.
            gone = np.abs(z[:, span]).max(axis=1) <= self.problem.solve.atol
            z[gone, span] = 0
            invasions = np.column_stack([invasions, np.where(gone, -1.0, 1.0)])
        return np.hstack([z, parameters]), found["status"], without, invasions

    def linearise(
        self, rows: np.ndarray, u: np.ndarray, scale: np.ndarray, absent: np.ndarray, rtol: np.ndarray
    ) -> Linearisation:
        n, count = self.size, len(u)
        if not n:
            nothing = np.zeros((count, 0))
            return Linearisation(
                nothing, np.zeros((count, 0, u.shape[1])), nothing > 0, absent, *np.zeros((2, count), int)
            )
        function = partial(kernels.linearised, self.problem, self.columns)
        found = self._run(f"by {self.columns}", function, rows, u[:, n:], u[:, :n], scale, rtol[:, None])
        jacobian = found["pushed"]
        if not self.is_orbit:
            jacobian = np.concatenate([self._dense(found["entries"]) * scale[:, None, :n], jacobian], axis=2)
        residual, jacobian = found["residual"] / scale[:, :n], jacobian / scale[:, :n, None]
        reach = np.abs(jacobian).sum(axis=2) + np.abs(residual)
        status = np.where(np.isfinite(reach).all(axis=1), 0, Status.NOT_FINITE)
        status = np.where(found["status"] != 0, found["status"], status)
        missing = absent @ self.members > 0
        # Without a population that the feed brings, there is no steady state.
        status[(status == 0) & (missing & (np.abs(residual) > _FED)).any(axis=1)] = Status.NOT_CONVERGED
        residual[status != 0], jacobian[status != 0] = 0, 0
        held = missing | ((reach <= _NOTHING) & ~self.members.any(axis=0))
        return Linearisation(residual, jacobian, held, absent, status, found.get("steps", status))

    def totals(self, u: np.ndarray) -> np.ndarray:
        """Of each population."""
        totals = np.zeros((len(u), len(self.populations)))
        for index, span in enumerate(self.populations):
            totals[:, index] = u[:, span].sum(axis=1)
        return totals

    def excess(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Above 0 where they are unstable."""
        return np.abs(eigenvalues) - 1 if self.is_orbit else eigenvalues.real

    def free_block(self, local: Linearisation) -> np.ndarray:
        """The Jacobian by the unknowns, in which held entries are cut loose and decay fast."""
        block = local.jacobian[:, :, : self.size]
        decay = 1 if self.is_orbit else 1 + np.abs(block).sum(axis=(1, 2))[:, None]
        block = np.where(local.held[:, :, None] | local.held[:, None, :], 0, block)
        diagonal = np.arange(self.size)
        block[:, diagonal, diagonal] -= decay * local.held
        return block

    def eigenvalues(self, local: Linearisation) -> np.ndarray:
        """Or multipliers; least stable first, and without those of absent populations."""
        block = self.free_block(local)
        if not self.is_orbit and not self.mass.all():
            moving, tied = np.flatnonzero(self.mass), np.flatnonzero(self.mass == 0)
            by_moving, by_tied = block[:, :, moving], block[:, :, tied]
            response = solve(by_tied[:, tied], by_moving[:, tied])[0]
            block = by_moving[:, moving] - by_tied[:, moving] @ response
        values = np.full(block.shape[:2], np.nan, complex)
        sound = np.isfinite(block).all(axis=(1, 2))
        values[sound] = np.linalg.eigvals(block[sound]) + self.neutral
        return np.take_along_axis(values, np.argsort(-self.excess(values), axis=1, kind="stable"), axis=1)

    def invasions(self, local: Linearisation) -> np.ndarray:
        """The excess growth of each absent population, whose block of the Jacobian stands alone; else NaN."""
        found = np.full(local.absent.shape, np.nan)
        for index, span in enumerate(self.populations):
            chosen = local.absent[:, index]
            block = local.jacobian[chosen, span, span]
            values = block[:, 0] if block.shape[1] == 1 else np.linalg.eigvals(block)
            found[chosen, index] = self.excess(values + self.neutral).max(axis=1)
        return found

    def outputs(
        self, rows: np.ndarray, u: np.ndarray, eigenvalues: np.ndarray, invasions: np.ndarray
    ) -> dict[str, np.ndarray]:
        n = self.size
        leading = np.fmax.reduce(np.hstack([self.excess(eigenvalues), invasions]), axis=1, initial=-np.inf)
        known = np.column_stack([leading, invasions[:, : len(self.problem.model.populations)]]) + self.neutral
        return self._run(
            "outputs", partial(kernels.outputs, self.problem, n), rows, u[:, n:], u[:, :n], known
        )

    def misses(
        self, rows: np.ndarray, u: np.ndarray, eigenvalues: np.ndarray, invasions: np.ndarray
    ) -> np.ndarray:
        """By how much each target is exceeded."""
        if not self.targets:
            return np.zeros((len(u), 0))
        found = self.outputs(rows, u, eigenvalues, invasions)
        return np.column_stack([found[name] - value for name, value in self.targets])

    def _set_populations(self, names: Sequence[str]) -> None:
        self.population_names = list(names)
        self.populations = [self.spans[name] for name in names]
        #: For each population, 1 at its entries.
        self.members = np.zeros((len(names), self.size))
        for index, span in enumerate(self.populations):
            self.members[index, span] = 1

    def _run(
        self, name: str, function: Any, rows: np.ndarray, parameters: np.ndarray, *more: np.ndarray
    ) -> dict[str, np.ndarray]:
        rows = np.hstack([rows, *more])
        rows[:, self.columns] = parameters
        key, shared = f"{self.problem.fingerprint} continuation {name}", self.problem.shared
        return self._compile(function, rows.shape[1], shared, key).evaluate(rows, shared)

    def _dense(self, entries: np.ndarray) -> np.ndarray:
        if entries.ndim == 3:
            return entries
        roots: Any = self.problem.solver.roots
        linear = roots.system.linear
        dense = np.zeros((len(entries), self.size, self.size))
        dense[:, linear.rows, linear.columns] = entries
        return dense


def solve(matrices: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solutions, NaN where a matrix is singular; and the sign and logarithm of each determinant."""
    sizes = np.maximum(np.abs(matrices).max(axis=2, keepdims=True), 1e-300)
    matrices = matrices / sizes
    sign, logarithm = np.linalg.slogdet(matrices)
    singular = ~np.isfinite(logarithm)
    matrices[singular] = np.eye(matrices.shape[1])
    solutions = np.linalg.solve(matrices, sides / sizes)
    solutions[singular] = np.nan
    return solutions, sign, logarithm + np.log(sizes).sum(axis=(1, 2))
