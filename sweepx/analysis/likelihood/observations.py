"""The measured values of a fit, with their errors and where each comes from."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

#: The `group` of an observation whose standard deviation is stated, and not estimated.
KNOWN = -1
#: In place of the number of a formula.
NO_FORMULA = -1


@dataclass(frozen=True)
class Observations:
    """Arrays of equal length, with one entry for each measured value."""

    #: For a censored value, its limit.
    value: np.ndarray
    #: -1 where the value is only known to lie below `value`, 1 where above it, and else 0.
    side: np.ndarray
    #: The standard deviation: of the logarithm where `log`, and only up to a factor where it has a formula or
    #: `group` is not KNOWN.
    sd: np.ndarray
    #: The numbers of the formulas that give that factor and the errors' correlation time, or NO_FORMULA.
    sd_formula: np.ndarray
    correlation_formula: np.ndarray
    #: The error group, numbered from 0, or KNOWN. A group shares one estimated factor on its `sd`.
    group: np.ndarray
    #: Whether the value is compared with the model on a log scale.
    log: np.ndarray
    #: Whether the value is only predicted, and takes no part in the fit.
    held_out: np.ndarray
    output: np.ndarray
    unit: np.ndarray
    experiment: np.ndarray
    #: Counts the experiments of all tables, from 0.
    experiment_number: np.ndarray
    #: NaN where the output does not run over time.
    time: np.ndarray
    #: The coordinate along the output's other dimension, such as depth, if that is numeric; else NaN.
    depth: np.ndarray
    #: The labels along dimensions that are not numeric, such as a stream's name.
    label: np.ndarray
    #: Where the value stands in its file, for messages.
    cell: np.ndarray

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: np.ndarray) -> "Observations":
        return Observations(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: "list[Observations]") -> "Observations":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def scaled(self, values: Any, xp: Any = np) -> Any:
        """Values or predictions on the scale that is fitted: their logarithms where `log`.

        `xp` is `numpy` or `jax.numpy`.
        """
        if not self.log.any():
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.where(self.log, xp.log(xp.where(self.log, values, 1.0)), values)
