"""Whether the residuals look like the errors that the fit assumed, and how the held-out data fare."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri

from sweepx.analysis.fit.linearised import Linearised
from sweepx.analysis.likelihood.observations import KNOWN, Observations

# Each check raises a false alarm in about one sound fit of a hundred.
_FALSE_ALARMS = 0.01
_FEWEST_FOR_A_PATTERN = 8
_HELD_OUT_EXCESS = 2.0
_MOST_CELLS = 3


class Residuals:
    """Of every observation, as data minus model. `standardised` is over the error, on the fitted scale."""

    def __init__(
        self, data: Observations, at: Linearised, predictions: np.ndarray, slopes: np.ndarray
    ) -> None:
        self.data, self.at, self.predictions = data, at, predictions
        factors = dict(zip(at.loss.data.group.tolist(), at.factors.tolist(), strict=True)) | {KNOWN: 1.0}
        self.sd = data.sd * np.array([factors[group] for group in data.group.tolist()])
        with np.errstate(all="ignore"):
            self.plain = data.value - predictions
            self.standardised = (data.scaled(data.value) - data.scaled(predictions)) / self.sd
            by_position = slopes * at.unknowns.slope(at.position)
            #: The standard error of each prediction, from that of the estimates.
            self.spread = np.sqrt(
                np.maximum(((by_position @ at.inverse.covariance) * by_position).sum(axis=1), 0)
            )
        self.outputs = list(dict.fromkeys(data.output))
        self.stated = ~data.held_out & (data.group == KNOWN)
        self.chi_square = float((self.standardised[self.stated] ** 2).sum())
        self.degrees = float((1 - at.leverage[self.stated[: len(at.leverage)]]).sum())

    def by_output(self, values: np.ndarray, held_out: bool, power: int) -> np.ndarray:
        """The mean, or with `power` 2 the root mean square, for each output."""
        chosen = [
            values[(self.data.output == name) & (self.data.held_out == held_out)] for name in self.outputs
        ]
        return np.array([np.mean(part**power) ** (1 / power) if len(part) else np.nan for part in chosen])

    def warnings(self) -> Iterator[str]:
        # Where the errors are too small throughout, single values do not stand out by exceeding them.
        yield from list(self._misfit()) or self._outliers()
        # A misfit that is only the solver's own error has a pattern, and means nothing.
        if np.sqrt(np.mean(self.standardised[~self.data.held_out] ** 2)) > 0.05 and self.at.noise < 1:
            for name in self.outputs:
                yield from self._pattern(name)
        yield from self._held_out()

    def _misfit(self) -> Iterator[str]:
        if self.degrees < 0.5 or self.at.loss.robust:
            return
        chance, ratio = chdtrc(self.degrees, self.chi_square), np.sqrt(self.chi_square / self.degrees)
        if chance < _FALSE_ALARMS:
            yield (
                f"The model misses the data by {ratio:.2g} times their stated errors (chi-square "
                f"{self.chi_square:.4g} on {self.degrees:.3g} degrees of freedom). Either the model is "
                "wrong or the errors are too small, and the intervals are too narrow. "
                "`scale_errors: true` widens them."
            )

    def _outliers(self) -> Iterator[str]:
        sizes = np.abs(self.standardised[~self.data.held_out])
        far = np.flatnonzero(sizes > -ndtri(_FALSE_ALARMS / 2 / len(sizes)))
        if len(far):
            worst = far[np.argsort(-sizes[far])][:_MOST_CELLS]
            cells = "; ".join(f"{self.data.cell[index]} ({sizes[index]:.1f})" for index in worst)
            advice = (
                "The robust loss gives them little weight."
                if self.at.loss.robust
                else "Consider `loss: robust`."
            )
            count = f"{len(far):,} values lie" if len(far) > 1 else "One value lies"
            yield f"{count} far from the model, in standard deviations: {cells}. {advice}"

    def _pattern(self, name: str) -> Iterator[str]:
        data = self.data
        chosen = np.flatnonzero((data.output == name) & ~data.held_out)
        values, level = np.clip(self.standardised[chosen], -3, 3), _FALSE_ALARMS / len(self.outputs)
        if (
            len(values) >= 3
            and 2 * ndtr(-abs(values.sum()) / np.sqrt(max(len(values), values @ values))) < level
        ):
            yield f"The model is mostly {'below' if values.sum() > 0 else 'above'} the measured {name}."
            return
        keys = [np.unique(data.label[chosen] + "\n" + data.experiment[chosen], return_inverse=True)[1]]
        along = np.where(np.isnan(data.time[chosen]), data.depth[chosen], data.time[chosen])
        order = np.lexsort([data.depth[chosen], along, *keys])
        neighbours = (np.diff(keys[0][order]) == 0) & ~np.isnan(along[order][1:])
        if (pairs := neighbours.sum()) >= _FEWEST_FOR_A_PATTERN and values.any():
            likeness = (values[order][1:] * values[order][:-1])[neighbours].mean() / np.mean(values**2)
            if ndtr(-likeness * np.sqrt(pairs)) < level:
                yield (
                    f"Neighbouring residuals of {name} are alike (correlation {min(likeness, 1):.2f}). "
                    "The model misses a trend, or the errors are not independent, and the intervals are "
                    "too narrow."
                )

    def _held_out(self) -> Iterator[str]:
        data = self.data
        if lost := int((data.held_out & ~np.isfinite(data.scaled(self.predictions))).sum()):
            yield f"The model fails for {lost:,} of the {data.held_out.sum():,} values that were held out."
        with np.errstate(all="ignore"):
            doubt = self.spread / np.where(data.log, self.predictions, 1.0) / self.sd
        fitted = self.by_output(self.standardised, False, 2)
        held = self.by_output(self.standardised / np.hypot(1, doubt), True, 2)
        for name, before, after in zip(self.outputs, fitted, held, strict=True):
            chosen, excess = data.output == name, after / np.fmax(before, 1)
            counts = (chosen & data.held_out).sum(), (chosen & ~data.held_out).sum() or np.iinfo(np.int32).max
            if excess > _HELD_OUT_EXCESS and fdtrc(*counts, excess**2) < _FALSE_ALARMS / len(self.outputs):
                yield (
                    f"The held-out values of {name} are missed by {after:.2g} times what their errors, "
                    "and those of the estimates, allow for."
                )
