"""Runs many continuations side by side, and answers their questions together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweepx.analysis.continuation.corrector import correct
from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.records import Asking, Guess, Probe, Probed, T

_MOST_MATRIX_ENTRIES = 4_000_000


def run_together(equations: Equations, tasks: Sequence[Asking[T]]) -> list[T]:
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while answers:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = tasks[index].send(answer)
            except StopIteration as finished:
                results[index] = finished.value
        questions = [question for some in asked.values() for question in some]
        roots = iter(_steady(equations, [q for q in questions if isinstance(q, Probe)]))
        guesses = [q for q in questions if isinstance(q, Guess)]
        points = iter(
            [p for part in slices(equations, len(guesses)) for p in correct(equations, guesses[part])]
        )
        answers = {
            index: [next(roots if isinstance(question, Probe) else points) for question in some]
            for index, some in asked.items()
        }
    return [results[index] for index in range(len(tasks))]


def slices(equations: Equations, count: int) -> list[slice]:
    """Parts of a batch whose Jacobians fit in memory."""
    most = max(8, _MOST_MATRIX_ENTRIES // (equations.size + 2) ** 2)
    return [slice(start, start + most) for start in range(0, count, most)]


def _steady(equations: Equations, probes: list[Probe]) -> list[Probed]:
    if not probes:
        return []
    return list(map(Probed, *equations.steady(*map(np.array, zip(*probes, strict=True)))))
