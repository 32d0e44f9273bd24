"""How many of a cube's runs succeeded or failed, and where, counted in one pass over `status`."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sweepx.report.reading import pieces
from sweepx.status import Status, count_codes

_MOST_POINTS = 2**22


@dataclass
class StatusCounts:
    """Counts of runs. A finished run has succeeded or failed; the others are waiting.

    Attributes:
        counts: The runs with each status code.
        by_sample: Shape (2, samples): the finished runs and the failed ones of each sample. None if there
            is no dimension `sample`.
        by_point: The same, with shape (2, *grid), for each point of the grid and scenarios. None if there
            is no grid, or it is too large to hold.
    """

    counts: Counter[int] = field(default_factory=Counter)
    by_sample: np.ndarray | None = None
    by_point: np.ndarray | None = None

    @property
    def succeeded(self) -> int:
        return self.counts[Status.OK]

    @property
    def waiting(self) -> int:
        return self.counts[Status.NOT_RUN]

    @property
    def failed(self) -> int:
        return self.counts.total() - self.succeeded - self.waiting

    @property
    def finished_samples(self) -> np.ndarray:
        """The indices of the samples that have a finished run."""
        return np.flatnonzero(self.by_sample[0]) if self.by_sample is not None else np.arange(0)

    def add(self, codes: np.ndarray) -> None:
        """Adds these status codes to `counts`."""
        self.counts.update({code: int(n) for code, n in enumerate(count_codes(codes)) if n})

    def failures(self) -> list[tuple[int, int]]:
        """The code and the count of each kind of failure, the most frequent first."""
        return [(code, n) for code, n in self.counts.most_common() if code not in (Status.OK, Status.NOT_RUN)]

    def causes(self) -> list[tuple[str, int, str]]:
        """For each kind of failure: its name in words, its count and its advice."""
        known = {int(member): (member.name.lower().replace("_", " "), member.advice) for member in Status}
        named = [(known.get(code, (f"status {code}", "")), count) for code, count in self.failures()]
        return [(name, count, advice) for (name, advice), count in named]


@dataclass(frozen=True)
class FailureHistogram:
    """The finished runs and the failed ones in bins of one input, whose `edges` are in `unit`."""

    name: str
    unit: str
    edges: np.ndarray
    runs: np.ndarray
    failed: np.ndarray

    @property
    def contrast(self) -> float:
        """How much failure depends on this input: Pearson's chi-squared, up to a factor that inputs share."""
        expected = self.runs * self.failed.sum() / self.runs.sum()
        return float(np.nansum((self.failed - expected) ** 2 / expected))


@dataclass(frozen=True)
class StoredFailures:
    """Where runs failed, as a group has recorded it. `runs` and `failed` count at each point of the grid."""

    histograms: list[FailureHistogram]
    runs: xr.DataArray
    failed: xr.DataArray


def count_statuses(status: xr.DataArray) -> StatusCounts:
    found = StatusCounts()
    sampled = int(status.dims[:1] == ("sample",))
    points = status.shape[sampled:]
    if sampled:
        found.by_sample = np.zeros((2, status.shape[0]), np.min_scalar_type(status.size // status.shape[0]))
    if points and np.prod(points) <= _MOST_POINTS:
        found.by_point = np.zeros((2, *points), np.uint32)
    for box, codes in pieces(status):
        found.add(codes)
        finished = codes != Status.NOT_RUN
        flags = np.stack([finished, finished & (codes != Status.OK)])
        if found.by_sample is not None:
            found.by_sample[:, box[0]] += flags.reshape(2, len(codes), -1).sum(2, found.by_sample.dtype)
        if found.by_point is not None:
            region = (slice(None), *box[sampled:])
            found.by_point[region] += flags.sum(1, np.uint32) if sampled else flags
    return found
