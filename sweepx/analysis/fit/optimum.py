"""Refines the best of the searches, and stores every model result that the later steps need."""

from collections.abc import Mapping

import numpy as np

from sweepx.analysis.fit.least_squares import Optimiser, Termination
from sweepx.analysis.fit.linearised import LinearInference
from sweepx.analysis.fit.resampling import linear_draws
from sweepx.analysis.likelihood.objective import FitProblem, Objective
from sweepx.analysis.likelihood.predictions import PredictionBatch, Predictions
from sweepx.status import Status

#: Costs that differ by less belong to one optimum. It is a distance of a tenth of a standard error.
SAME_OPTIMUM = 0.01

_FINAL_TOLERANCE = 1e-18
_CURVE_POINTS = 128
_MOST_CURVES = 48
_DRAWS_TRIED = 32
#: Costs that differ by less are equally good.
_TIE = 1e-4


def refine(optimiser: Optimiser, starts: Mapping[str, np.ndarray], seed: int) -> dict[str, np.ndarray]:
    """Search on from the best end point in `starts`, to the model's accuracy, and return the arrays to store.

    They are `position` and `outcome`; the predictions as `value`, `slope` and `run_status`; the arrays of
    `_curves`; and, if the linearised fit gives any, `draws`, with the rise of the cost at the first few in
    `draw_rise`.
    """
    objective = optimiser.objective
    # Among equally good optima, such as mirror images, take the first, which favours the user's own start.
    tied = (starts["cost"] <= starts["cost"].min() + _TIE) & (starts["outcome"] == Termination.CONVERGED)
    fit_problem, best = (
        objective.fit_problem,
        int(np.argmax(tied) if tied.any() else np.argmin(starts["cost"])),
    )
    # Below the square of the model's accuracy, further steps would only follow the solver's error.
    found = optimiser.minimise(
        starts["position"][best, None], max(_FINAL_TOLERANCE, 100 * fit_problem.accuracy**2)
    )
    position, predicted = found.position[0], objective.predict_all(found.position[0])
    outcome = found.outcome[0]
    # If a converged search gains next to nothing here, failing the tighter tolerance does not count.
    if tied.any() and found.cost[0] > starts["cost"][best] - SAME_OPTIMUM:
        outcome = Termination.CONVERGED
    stored = {"position": position, "outcome": np.array(outcome)}
    stored |= {"value": predicted.value, "slope": predicted.slope, "run_status": predicted.status}
    inference = linear_inference(fit_problem, stored)
    if (draws := linear_draws(inference, seed)) is not None:
        tried = draws[: fit_problem.at_once(_DRAWS_TRIED)]
        stored |= {"draws": draws, "draw_rise": objective.linearise(tried).cost - inference.cost}
    return stored | _curves(objective, fit_problem.unknowns.values(position))


def linear_inference(fit_problem: FitProblem, stored: Mapping[str, np.ndarray]) -> LinearInference:
    """The linearised fit, from the arrays that `refine` returned."""
    return LinearInference(
        fit_problem.loss,
        stored["position"],
        Predictions(stored["value"], stored["slope"], stored["run_status"]),
    )


def why_it_fails(objective: Objective) -> str:
    """Why the cost is not finite at the given start, as the end of a sentence."""
    data, unknowns = objective.loss.data, objective.unknowns
    value, _, status = (part[0] for part in objective.predict(unknowns.start[None]))
    if status.any():
        first = int(np.flatnonzero(status)[0])
        cause = Status(status[first])
        return f"in the experiment '{data.experiment[first]}': {cause.name.lower()}. {cause.advice}"
    first = int(np.argmin(np.isfinite(data.scaled(value))))
    reason = "which has no logarithm" if data.log[first] and value[first] <= 0 else "which cannot be compared"
    return f"it gives {data.output[first]} = {value[first]:g} for {data.cell[first]}, {reason}."


def _curves(objective: Objective, values: np.ndarray) -> dict[str, np.ndarray]:
    """The fitted model on a fine grid of times, for figures: one curve for each measured time series.

    `curve` and `curve_time` are (curve, point), and `curve_observation` is the first observation on each.
    `beyond_cycle` flags the observations whose time lies after the end of their steady cycle.
    """
    data = objective.fit_problem.data
    firsts: list[int] = []
    times, curves, beyond = [], [], np.zeros(len(data), bool)
    for batch in (batch for batch in objective.fit_problem.batches if batch.timed):
        if len(firsts) >= _MOST_CURVES and batch.problem.solve.mode != "steady":
            continue
        dense = np.linspace(0, batch.shared["times"][-1], _CURVE_POINTS if len(firsts) < _MOST_CURVES else 1)
        results = _at_times(objective, batch, values, dense)
        for operator in batch.operators:
            observed = operator.observation
            if "cycle_time" in results and batch.problem.solve.mode == "steady":
                beyond[observed] = data.time[observed] > results["cycle_time"][operator.run]
            if "time" not in batch.problem.variables[operator.variable].dims:
                continue
            lines = zip(
                data.experiment[observed],
                data.label[observed],
                np.nan_to_num(data.depth[observed]),
                strict=True,
            )
            # The first observation of each combination of experiment, label and depth.
            for index in {line: index for index, line in reversed(list(enumerate(lines)))}.values():
                if len(firsts) < _MOST_CURVES:
                    over_time = results[operator.variable][operator.run[index]].reshape(len(dense), -1)
                    terms = over_time[:, operator.entries[index] % over_time.shape[1]]
                    firsts.append(observed[index])
                    times.append(dense)
                    curves.append(terms @ operator.weights[index])
    shape = (len(firsts), _CURVE_POINTS)
    return {
        "curve_observation": np.array(firsts, int),
        "curve_time": np.reshape(times, shape),
        "curve": np.reshape(curves, shape),
        "beyond_cycle": beyond,
    }


def _at_times(
    objective: Objective, batch: PredictionBatch, values: np.ndarray, times: np.ndarray
) -> dict[str, np.ndarray]:
    """A batch's outputs at other `times`.

    They are evaluated in pieces as long as the kernel's own times, so that nothing more is compiled.
    """
    kernel, rows, size = (
        batch.kernel(objective.compile),
        batch.rows_at(values[None])[0],
        len(batch.shared["times"]),
    )
    pieces = np.pad(times, (0, -len(times) % size), mode="edge").reshape(-1, size)
    found = [kernel.evaluate(rows, {**batch.shared, "times": piece}) for piece in pieces]
    return {
        name: np.concatenate([piece[name] for piece in found], axis=1)[:, : len(times)]
        if "time" in variable.dims
        else found[-1][name]
        for name, variable in batch.problem.variables.items()
    }
