"""All uncertain inputs together: marginal distributions, a Gaussian copula, and rows of a table."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from sweepx.analysis.sampling.distributions import Distribution
from sweepx.errors import InputError, unknown_name

Correlation = tuple[str, str, float]

_LEAST_EIGENVALUE = 1e-10


class JointDistribution:
    """The joint distribution of the inputs, as a map from the unit cube to their values.

    Each marginal takes one dimension. `rows` holds the columns of a table, which share one more dimension
    that picks a whole row. `correlations` are Spearman's rank correlations between marginals.
    """

    def __init__(
        self,
        marginals: Mapping[str, Distribution],
        correlations: Sequence[Correlation] = (),
        rows: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.marginals = dict(marginals)
        self.correlations = [entry for entry in correlations if entry[2] != 0]
        self.rows = _sorted_rows(rows or {})
        self.names = [*self.marginals, *self.rows]
        self.dimensions = len(self.marginals) + bool(self.rows)
        self._check_pairs(correlations)
        paired = {name for *pair, _ in self.correlations for name in pair}
        self._correlated = [index for index, name in enumerate(self.marginals) if name in paired]
        self._cholesky = _copula([self.names[index] for index in self._correlated], self.correlations)

    @property
    def independent(self) -> bool:
        return not self.correlations and len(self.rows) < 2

    def values(self, points: np.ndarray) -> np.ndarray:
        """Map the unit cube (point, dimension) to values (point, input), in the order of `names`."""
        shares = np.array(points.T, order="C")
        normals = ndtri(shares[self._correlated])
        for index, weights in zip(self._correlated, self._cholesky, strict=True):
            # Summed term by term: the last bit of a matrix product depends on the size of the block.
            shares[index] = ndtr(
                sum(weight * normal for weight, normal in zip(weights, normals, strict=True))
            )
        columns = [marginal.quantile(shares[index]) for index, marginal in enumerate(self.marginals.values())]
        columns += [column[(shares[-1] * len(column)).astype(int)] for column in self.rows.values()]
        return np.stack(columns).T

    def quantiles(self, name: str, probabilities: Sequence[float]) -> np.ndarray:
        if name in self.rows:
            return np.quantile(self.rows[name], probabilities)
        return self.marginals[name].quantile(np.array(probabilities))

    def _check_pairs(self, correlations: Sequence[Correlation]) -> None:
        seen = set()
        for first, second, value in correlations:
            for name in (first, second):
                if name in self.rows:
                    raise InputError(
                        f"'{name}' comes from the source, whose rows already set its correlations."
                    )
                if name not in self.marginals:
                    raise InputError(unknown_name("uncertain parameter", name, self.marginals))
            if first == second:
                raise InputError(f"'{first}' cannot be correlated with itself.")
            if not -1 < value < 1:
                raise InputError(
                    f"the correlation of {first} and {second} must lie strictly between -1 and 1, not "
                    f"{value:g}. To tie one to the other, give it as a formula under `parameters`."
                )
            if frozenset((first, second)) in seen:
                raise InputError(f"the correlation of {first} and {second} is given twice.")
            seen.add(frozenset((first, second)))


def _sorted_rows(rows: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rows in the order of the first column, so that evenly spread points cover it evenly."""
    if not rows:
        return {}
    order = np.argsort(next(iter(rows.values())), kind="stable")
    return {name: np.asarray(column, float)[order] for name, column in rows.items()}


def _copula(names: list[str], correlations: Sequence[Correlation]) -> np.ndarray:
    """The Cholesky factor of the correlation matrix of normals that have these rank correlations.

    Normal variables with rank correlation r have the correlation 2 sin(π r / 6): Kruskal (1958), J. Am. Stat.
    Assoc. 53, 814-861.
    """
    ranks = np.eye(len(names))
    for first, second, value in correlations:
        row, column = names.index(first), names.index(second)
        ranks[row, column] = ranks[column, row] = value
    normal = 2 * np.sin(np.pi / 6 * ranks)
    np.fill_diagonal(normal, 1.0)
    for matrix, fault in ((ranks, "contradict each other"), (normal, "are too strong for a Gaussian copula")):
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if names and eigenvalues[0] < _LEAST_EIGENVALUE:
            weights = np.abs(vectors[:, 0])
            involved = [
                name for name, weight in zip(names, weights, strict=True) if weight > 0.1 * weights.max()
            ]
            raise InputError(
                f"the correlations among {', '.join(involved)} {fault}: the matrix is not positive definite "
                f"(least eigenvalue {eigenvalues[0]:.3g}). Pairs that are not listed count as 0."
            )
    return np.linalg.cholesky(normal)


def factors(
    joint: JointDistribution, groups: Mapping[str, Sequence[str]], method: str
) -> dict[str, list[str]]:
    """The factors of a sensitivity design, each with its inputs: every group, and every input in no group.

    They are in the order of the inputs. Factors must be independent of each other; within one, inputs may be
    correlated. `method` names the analysis in messages.
    """
    owner: dict[str, str] = {}
    for group, members in groups.items():
        if not members:
            raise InputError(f"group '{group}' is empty.")
        for name in members:
            if name not in joint.names:
                raise InputError(unknown_name("uncertain parameter", name, joint.names))
            if name in owner:
                raise InputError(f"'{name}' is in group '{owner[name]}' and again in group '{group}'.")
            owner[name] = group
    result: dict[str, list[str]] = {}
    for name in joint.names:
        if name in groups and name not in owner:
            raise InputError(f"group '{name}' has the name of a parameter that is not in it.")
        result.setdefault(owner.setdefault(name, name), []).append(name)
    columns = list(joint.rows)
    tied = [(first, second, "are correlated") for first, second, _ in joint.correlations]
    tied += [(columns[0], other, "come from the same rows of the source") for other in columns[1:]]
    for first, second, reason in tied:
        if owner[first] != owner[second]:
            raise InputError(
                f"{method} needs independent inputs, and {first} and {second} {reason}: moving one alone "
                "would run combinations that cannot occur. Put both in one of `groups`, or use monte_carlo."
            )
    return result
