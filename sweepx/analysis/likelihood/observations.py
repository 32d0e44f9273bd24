"""The measured values of a fit, one entry of each array for each."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

KNOWN = -1


@dataclass(frozen=True)
class Observations:
    value: np.ndarray
    #: The standard deviation, of the logarithm where `log`. Where `group` is not KNOWN, only up to a factor.
    sd: np.ndarray
    #: Values of one group share an estimated factor on their `sd`.
    group: np.ndarray
    log: np.ndarray
    held_out: np.ndarray
    output: np.ndarray
    unit: np.ndarray
    experiment: np.ndarray
    #: NaN where the output does not run over time.
    time: np.ndarray
    #: Along the output's other dimension, such as depth, if that has numbers; else NaN.
    depth: np.ndarray
    #: The labels along dimensions that have no numbers.
    label: np.ndarray
    #: Where the value stands in its file.
    cell: np.ndarray

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: np.ndarray) -> "Observations":
        return Observations(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: "list[Observations]") -> "Observations":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def scaled(self, values: Any, xp: Any = np) -> Any:
        """Values or predictions on the scale on which errors are normal."""
        if not self.log.any():
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.where(self.log, xp.log(xp.where(self.log, values, 1.0)), values)
