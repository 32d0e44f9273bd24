"""Statistics of a Monte Carlo sample, each with a 95% interval for its sampling error.

Functions take values as (sample, cell), in which NaN marks a failed run and infinity is an answer.
The intervals assume independent draws, so they err on the wide side for evenly spread ones.
"""

import numpy as np
from scipy import stats

from sweepx.analysis.bootstrap import CONFIDENCE, with_intervals

QUANTILES = {"median": 0.5, "q2.5": 0.025, "q5": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95, "q97.5": 0.975}
HISTOGRAM_BINS = 40

_TAIL = (1 - CONFIDENCE) / 2
_PROBABILITY = [*with_intervals("probability"), "probability_min", "probability_max"]

Statistics = dict[str, np.ndarray]


def summarise(values: np.ndarray, condition: bool = False) -> dict[str, Statistics]:
    """`statistics` (cell) and `histogram` (bin, cell). A `condition` is 0 or 1, and has a probability."""
    ordered = np.array(values.T, float, order="C")
    ordered.sort(axis=1)  # NaN goes last
    count = (~np.isnan(ordered)).sum(axis=1)
    with np.errstate(all="ignore"):
        result = _moments(ordered, count)
        for name, probability in QUANTILES.items():
            result |= zip(with_intervals(name), _quantile(ordered, count, probability), strict=True)
        result |= {"min": _ranked(ordered, 0 * count), "max": _ranked(ordered, count - 1)}
        if condition:
            true = (ordered == 1).sum(axis=1)
            result |= _probability(true, count, len(values))
            result["mean_low"], result["mean_high"] = _clopper_pearson(true, true, count)
        else:
            result |= {name: np.full(len(count), np.nan) for name in _PROBABILITY}
    for name in result.keys() - set(_PROBABILITY):
        result[name] = np.where(count > 0, result[name], np.nan)
    result |= {"n_used": count, "n_failed": len(values) - count, "n_infinite": np.isinf(ordered).sum(axis=1)}
    return {"statistics": result, "histogram": _histogram(ordered)}


def _moments(ordered: np.ndarray, count: np.ndarray) -> Statistics:
    middle = _ranked(ordered, count // 2)
    origin = np.where(np.isfinite(middle), middle, 0.0)  # about this, a constant has an sd of exactly 0
    missing = np.isnan(ordered)
    work = ordered - origin[:, None]
    work[missing] = 0
    shift = work.sum(axis=1) / count
    work -= shift[:, None]
    work[missing] = 0
    variance = np.square(work, out=work).sum(axis=1) / (count - 1)
    work /= np.where(variance > 0, variance, 1)[:, None]
    kurtosis = np.square(work, out=work).sum(axis=1) / count
    mean, sd = origin + shift, np.sqrt(variance)
    error = sd / np.sqrt(count)
    t = stats.t.isf(_TAIL, count - 1)
    # The error of log(sd) comes from the sample's kurtosis, since outputs are seldom normal.
    factor = np.exp(t * np.sqrt(np.maximum(kurtosis - (count - 3) / (count - 1), 0) / count) / 2)
    intervals = mean, mean - t * error, mean + t * error, sd, sd / factor, sd * factor
    return dict(zip(with_intervals("mean", "sd"), intervals, strict=True)) | {"mean_se": error}


def _ranked(ordered: np.ndarray, rank: np.ndarray) -> np.ndarray:
    return ordered[np.arange(len(ordered)), np.clip(rank, 0, ordered.shape[1] - 1).astype(int)]


def _quantile(ordered: np.ndarray, count: np.ndarray, probability: float) -> list[np.ndarray]:
    """NumPy's linear quantile, between order statistics that bound it whatever the distribution."""
    position = probability * (count - 1)
    below, above = _ranked(ordered, np.floor(position)), _ranked(ordered, np.ceil(position))
    between = below + (position % 1) * (above - below)
    estimate = np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))
    counts, which = np.unique(np.maximum(count, 1), return_inverse=True)
    low, high = (stats.binom.ppf(tail, counts, probability)[which] for tail in (_TAIL, 1 - _TAIL))
    return [
        estimate,
        np.where(low >= 1, _ranked(ordered, low - 1), -np.inf),
        np.where(high < count, _ranked(ordered, high), np.inf),
    ]


def _clopper_pearson(fewest: np.ndarray, most: np.ndarray, total: np.ndarray | int) -> list[np.ndarray]:
    return [
        np.where(fewest > 0, stats.beta.ppf(_TAIL, fewest, total - fewest + 1), 0.0),
        np.where(most < total, stats.beta.isf(_TAIL, most + 1, total - most), 1.0),
    ]


def _probability(true: np.ndarray, count: np.ndarray, total: int) -> Statistics:
    """A failed run could have gone either way: the lower bounds count it as false, the upper as true."""
    most = true + total - count
    figures = true / count, *_clopper_pearson(true, most, total), true / total, most / total
    return dict(zip(_PROBABILITY, figures, strict=True))


def _histogram(ordered: np.ndarray) -> Statistics:
    edges = np.full((HISTOGRAM_BINS + 1, len(ordered)), np.nan)
    counts = np.zeros((HISTOGRAM_BINS, len(ordered)))
    for cell, row in enumerate(ordered):
        finite = row[row.searchsorted(-np.inf, "right") : row.searchsorted(np.inf)]
        if not len(finite):
            continue
        # A few far outliers would squeeze everything else into one bin.
        outer = len(finite) // 200
        low, high = finite[outer], finite[-1 - outer]
        reach = (high - low) / 2 if high > low else np.inf
        edges[:, cell] = np.linspace(max(finite[0], low - reach), min(finite[-1], high + reach), len(edges))
        ends = finite.searchsorted(edges[:, cell])
        ends[-1] = finite.searchsorted(edges[-1, cell], "right")
        counts[:, cell] = np.diff(ends)
    return {"left": edges[:-1], "right": edges[1:], "count": counts}
