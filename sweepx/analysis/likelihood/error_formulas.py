"""Standard deviations and correlation times that depend on the unknowns or on the prediction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

#: The name by which a formula reads the model's value.
PREDICTION = "prediction"


@dataclass(frozen=True)
class ErrorFormula:
    """A formula, with what each of its names stands for in each experiment.

    The arrays are over the experiments. `unknowns` has an unknown's index, or -1 where the name has the value
    in `constants`.
    """

    text: str
    #: Takes the values by name, and `numpy` or `jax.numpy`.
    evaluate: Callable[[Mapping[str, Any], Any], Any]
    unknowns: Mapping[str, np.ndarray]
    constants: Mapping[str, np.ndarray]

    @classmethod
    def of_unknown(cls, name: str, index: int, experiments: int) -> "ErrorFormula":
        bound = {name: np.full(experiments, index)}, {name: np.zeros(experiments)}
        return cls(name, lambda values, xp: values[name], *bound)

    def with_values(self, values: Mapping[str, float]) -> "ErrorFormula":
        changed = {
            name: np.full_like(old, values[name]) for name, old in self.constants.items() if name in values
        }
        return replace(self, constants={**self.constants, **changed})

    def __call__(self, values: Any, predictions: Any, experiments: np.ndarray, xp: Any) -> Any:
        named = {}
        for name, at in self.unknowns.items():
            own = at[experiments]
            if (own == own[0]).all() and own[0] >= 0:
                named[name] = values[..., own[:1]]
            else:
                named[name] = xp.where(own >= 0, values[..., own], self.constants[name][experiments])
        return xp.broadcast_to(self.evaluate({PREDICTION: predictions, **named}, xp), predictions.shape)


def evaluate_formulas(
    formulas: Sequence[ErrorFormula],
    chosen: np.ndarray,
    experiments: np.ndarray,
    values: Any,
    predictions: Any,
    xp: Any = np,
) -> Any:
    """The value of each observation's `chosen` formula: 1 where it has none, and NaN unless above 0."""
    numbers = np.unique(chosen)
    members = [np.flatnonzero(chosen == number) for number in numbers]
    parts = [
        formulas[number](values, predictions[..., at], experiments[at], xp)
        if number >= 0
        else xp.ones_like(predictions[..., at])
        for number, at in zip(numbers, members, strict=True)
    ]
    found = xp.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(members))]
    return xp.where(found > 0, found, np.nan)
