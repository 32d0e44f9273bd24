"""What became of a cube's runs, counted in one pass over `status`."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sweepx.report.reading import pieces
from sweepx.status import Status

_MOST_POINTS = 2**22


@dataclass
class Outcomes:
    """`by_sample` and `by_point` count the finished runs and the failed ones, in their first axis."""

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
        return np.flatnonzero(self.by_sample[0]) if self.by_sample is not None else np.arange(0)

    def causes(self) -> list[tuple[str, int, str]]:
        """Each cause in words, its count and its advice; the most frequent first."""
        known = {int(member): (member.name.lower().replace("_", " "), member.advice) for member in Status}
        found = [
            (code, n) for code, n in self.counts.most_common() if code not in (Status.OK, Status.NOT_RUN)
        ]
        words = [known.get(code, (f"status {code}", "")) for code, _ in found]
        return [(name, count, advice) for (name, advice), (_, count) in zip(words, found, strict=True)]


def count_outcomes(status: xr.DataArray) -> Outcomes:
    found = Outcomes()
    sampled = int(status.dims[:1] == ("sample",))
    points = status.shape[sampled:]
    if sampled:
        found.by_sample = np.zeros((2, status.shape[0]), np.min_scalar_type(status.size // status.shape[0]))
    if points and np.prod(points) <= _MOST_POINTS:
        found.by_point = np.zeros((2, *points), np.uint32)
    for box, codes in pieces(status):
        found.counts.update({code: int(n) for code, n in enumerate(np.bincount(np.ravel(codes))) if n})
        finished = codes != Status.NOT_RUN
        flags = np.stack([finished, finished & (codes != Status.OK)])
        if found.by_sample is not None:
            found.by_sample[:, box[0]] += flags.reshape(2, len(codes), -1).sum(2, found.by_sample.dtype)
        if found.by_point is not None:
            region = (slice(None), *box[sampled:])
            found.by_point[region] += flags.sum(1, np.uint32) if sampled else flags
    return found
