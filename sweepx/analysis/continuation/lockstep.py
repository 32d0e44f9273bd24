"""Runs many continuations side by side, and evaluates their requests as one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweepx.analysis.continuation.corrector import correct
from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.types import (
    CorrectorRequest,
    Requesting,
    SteadyStateRequest,
    SteadyStateResult,
    T,
)

_MOST_MATRIX_ENTRIES = 4_000_000


def run_in_lockstep(equations: Equations, coroutines: Sequence[Requesting[T]]) -> list[T]:
    """Run the generators to their ends, serving all requests in each round, and return their results."""
    everything = gather(coroutines)
    answers: Any = None
    while True:
        try:
            requests = everything.send(answers)
        except StopIteration as finished:
            return finished.value
        roots = iter(_steady_states(equations, [q for q in requests if isinstance(q, SteadyStateRequest)]))
        corrections = [q for q in requests if isinstance(q, CorrectorRequest)]
        points = (
            point
            for part in memory_slices(equations, len(corrections))
            for point in correct(equations, corrections[part])
        )
        answers = [next(roots if isinstance(request, SteadyStateRequest) else points) for request in requests]


def gather(coroutines: Sequence[Requesting[T]]) -> Requesting[list[T]]:
    """Join independent generators into one that yields all their requests and returns their results."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(coroutines)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = coroutines[index].send(answer)
            except StopIteration as finished:
                results[index] = finished.value
        if not asked:
            return [results[index] for index in range(len(coroutines))]
        given = iter((yield [request for requests in asked.values() for request in requests]))
        answers = {index: [next(given) for _ in requests] for index, requests in asked.items()}


def memory_slices(equations: Equations, count: int) -> list[slice]:
    """Split a batch of `count` positions into parts whose Jacobians fit in memory."""
    most = max(8, _MOST_MATRIX_ENTRIES // (equations.size + 2) ** 2)
    return [slice(start, start + most) for start in range(0, count, most)]


def _steady_states(equations: Equations, requests: list[SteadyStateRequest]) -> list[SteadyStateResult]:
    if not requests:
        return []
    return list(map(SteadyStateResult, *equations.steady(*map(np.array, zip(*requests, strict=True)))))
