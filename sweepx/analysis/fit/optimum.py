"""Refines the best of the searches, and stores every model result that the later steps need."""

from collections.abc import Mapping

import numpy as np

from sweepx.analysis.fit.least_squares import Optimiser, Termination
from sweepx.analysis.fit.linearised import LinearInference
from sweepx.analysis.fit.resampling import linear_draws
from sweepx.analysis.likelihood.curves import curves
from sweepx.analysis.likelihood.objective import FitProblem, Objective
from sweepx.analysis.likelihood.predictions import Predictions
from sweepx.status import Status

#: Costs that differ by less belong to one optimum. It is a distance of a tenth of a standard error.
SAME_OPTIMUM = 0.01

_FINAL_TOLERANCE = 1e-18
_DRAWS_TRIED = 32
#: Costs that differ by less are equally good.
_TIE = 1e-4


def refine(optimiser: Optimiser, starts: Mapping[str, np.ndarray], seed: int) -> dict[str, np.ndarray]:
    """Search on from the best end point in `starts`, to the model's accuracy, and return the arrays to store.

    They are `position` and `outcome`; the predictions as `value`, `slope` and `run_status`; the model's
    curves; `beyond_cycle`; and, if the linearised fit gives any, `draws`, with the rise of the cost at the
    first few in `draw_rise`.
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
    values = fit_problem.unknowns.values(position[None])
    lines = curves(objective, values, slopes=True)
    return stored | {
        "curve_observation": lines.first_members,
        "curve_time": lines.time,
        "curve": lines.value[0],
        "beyond_cycle": _beyond_cycle(objective, values),
    }


def linear_inference(fit_problem: FitProblem, stored: Mapping[str, np.ndarray]) -> LinearInference:
    """The linearised fit, from the arrays that `refine` returned."""
    return LinearInference(
        fit_problem.loss,
        stored["position"],
        Predictions(stored["value"], stored["slope"], stored["run_status"]),
    )


def why_it_fails(objective: Objective, values: np.ndarray) -> str:
    """Why the cost is not finite at these values, as the end of a sentence."""
    loss, data = objective.loss, objective.loss.data
    value, _, status = (part[0] for part in objective.predict(values[None]))
    if status.any():
        first = int(np.flatnonzero(status)[0])
        cause = Status(status[first])
        return f"in the experiment '{data.experiment[first]}': {cause.name.lower()}. {cause.advice}"
    for chosen, found in (
        (data.sd_formula, loss.sd_factors(values, value)),
        (data.correlation_formula, loss.correlation_times(values, value)),
    ):
        if (lost := ~np.isfinite(found) & np.isfinite(value)).any():
            first = int(np.argmax(lost))
            return (
                f"the formula '{loss.formulas[chosen[first]].text}' gives no number above 0 for "
                f"{data.cell[first]}, where the model gives {data.output[first]} = {value[first]:g}. "
                "An error needs a floor, as in sqrt(a^2 + (b * prediction)^2)."
            )
    if not np.isfinite(loss.priors.cost(values)):
        return "a prior has no density there."
    first = int(np.argmin(np.isfinite(data.scaled(value))))
    reason = "which has no logarithm" if data.log[first] and value[first] <= 0 else "which cannot be compared"
    return f"it gives {data.output[first]} = {value[first]:g} for {data.cell[first]}, {reason}."


def _beyond_cycle(objective: Objective, values: np.ndarray) -> np.ndarray:
    """Which observations lie after the end of their steady cycle."""
    data = objective.fit_problem.data
    beyond = np.zeros(len(data), bool)
    for batch in objective.fit_problem.batches:
        if batch.timed and batch.problem.solve.mode == "steady":
            results = batch.kernel(objective.compile).evaluate(batch.rows_at(values)[0], batch.shared)
            for operator in batch.operators:
                at = operator.observation
                beyond[at] = data.time[at] > results["cycle_time"][operator.run]
    return beyond
