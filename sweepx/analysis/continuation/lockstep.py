"""Runs many continuations side by side, and answers their questions together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweepx.analysis.continuation.corrector import correct
from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.types import Asking, Guess, Probe, Probed, T

_MOST_MATRIX_ENTRIES = 4_000_000


def run_together(equations: Equations, tasks: Sequence[Asking[T]]) -> list[T]:
    everything = together(tasks)
    answers: Any = None
    while True:
        try:
            questions = everything.send(answers)
        except StopIteration as finished:
            return finished.value
        roots = iter(_steady(equations, [q for q in questions if isinstance(q, Probe)]))
        guesses = [q for q in questions if isinstance(q, Guess)]
        points = (
            point for part in slices(equations, len(guesses)) for point in correct(equations, guesses[part])
        )
        answers = [next(roots if isinstance(question, Probe) else points) for question in questions]


def together(tasks: Sequence[Asking[T]]) -> Asking[list[T]]:
    """The results of independent tasks, whose questions are asked at once."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = tasks[index].send(answer)
            except StopIteration as finished:
                results[index] = finished.value
        if not asked:
            return [results[index] for index in range(len(tasks))]
        given = iter((yield [question for questions in asked.values() for question in questions]))
        answers = {index: [next(given) for _ in questions] for index, questions in asked.items()}


def slices(equations: Equations, count: int) -> list[slice]:
    """Parts of a batch whose Jacobians fit in memory."""
    most = max(8, _MOST_MATRIX_ENTRIES // (equations.size + 2) ** 2)
    return [slice(start, start + most) for start in range(0, count, most)]


def _steady(equations: Equations, probes: list[Probe]) -> list[Probed]:
    if not probes:
        return []
    return list(map(Probed, *equations.steady(*map(np.array, zip(*probes, strict=True)))))
