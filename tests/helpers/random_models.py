"""Random, synthetic Gujer models, each with an answer from SciPy that shares no code with sweepx.

Every rate is written twice: as a formula, and as a Python function of `(t, cycle_time, y, p)`. SciPy stops
at each switch in time, and sees a condition on a state as a steep ramp, which slides as the condition does.

`python tests/helpers/random_models.py 2000` counts the verdicts on so many.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import sweepx

KINDS = ("batch", "tank", "steady tank", "sbr", "steady sbr")
SIBLINGS = 5
TIMES = [1.37, 4.11, 9.73]
CYCLES = 4
FIRST, SECOND = 0.1, 0.15  # d: the two phases in which an SBR reacts
RAMP = 1e-6  # g/m3


@dataclass
class RandomModel:
    kind: str
    solutes: list
    solids: list
    parameters: dict = field(default_factory=dict)
    processes: list = field(default_factory=list)  # (formula, function, stoichiometry)
    switch_times: list = field(default_factory=list)  # functions of `p`; in an SBR, within the cycle
    switch_parameters: list = field(default_factory=list)
    follow: bool = False
    differentiated: list = field(default_factory=list)

    @property
    def names(self):
        return [*self.solutes, *self.solids]


def random_model(seed):
    """Runs of `SIBLINGS` seeds share their formulas, and so a kernel. Every third run has derivatives."""
    family = seed // SIBLINGS
    form, random = np.random.default_rng([0, family]), np.random.default_rng([1, seed])
    kind = KINDS[family % len(KINDS)]
    solutes = [f"S{i}" for i in range(form.integers(1, 4))]
    solids = [f"X{i}" for i in range(form.integers(1, min(len(solutes), 2) + 1))]
    model = RandomModel(kind, solutes, solids, follow=bool(random.random() < 0.3))
    model.parameters |= {f"{name}_0": _between(random, 0.5, 30) for name in solutes[:1] + solids}
    model.parameters |= {f"{name}_0": float(random.choice([0, 2])) for name in solutes[1:]}
    model.parameters |= {"feed": _between(random, 5, 60), "D": _between(random, 0.1, 1.2)}
    model.parameters["waste"] = _between(random, 0.05, 0.25)
    for index in range(len(solids)):
        _add_growth(model, form, random, index)
    if kind != "steady tank" and form.random() < 0.7:
        _add_timed_dose(model, form, random)
    if form.random() < 0.6:
        _add_threshold(model, form, random)
    if family % 3 == 0:
        model.differentiated = ["mu0", *model.switch_parameters[:2]]
    return model


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _add_growth(model, form, random, index):
    S, X, mu, K, KI, b = (f"{letter}{index}" for letter in ("S", "X", "mu", "K", "KI", "b"))
    ranges = {mu: (0.5, 5), K: (0.02, 5), KI: (3, 100), b: (0.01, 0.2)}
    model.parameters |= {name: _between(random, *ends) for name, ends in ranges.items()}
    formula, term = [
        (f"monod({S}, {K})", lambda s, k, ki: s / (k + s)),
        (f"{S} / ({K} + {S})", lambda s, k, ki: s / (k + s)),
        (f"{S} / ({K} + {S} + {S}^2 / {KI})", lambda s, k, ki: s / (k + s + s * s / ki)),
        (f"monod({S}, {K}) * inhibition({S}, {KI})", lambda s, k, ki: s / (k + s) * ki / (ki + s)),
        (f"max({S}, 0)^1.5 / ({K}^1.5 + max({S}, 0)^1.5)", lambda s, k, ki: s**1.5 / (k**1.5 + s**1.5)),
    ][form.integers(5)]
    used = round(_between(form, 1.5, 8), 2)
    stoichiometry = {X: 1, S: -used} | dict.fromkeys(model.solutes[index + 1 : index + 2], used - 1)

    def growth(t, c, y, p):
        return p[mu] * term(max(y[S], 0), p[K], p[KI]) * y[X]

    model.processes.append((f"{mu} * {formula} * {X}", growth, stoichiometry))
    model.processes.append((f"{b} * {X}", lambda t, c, y, p: p[b] * y[X], {X: -1}))


def _add_timed_dose(model, form, random):
    """A dose that a condition on the time turns on. Its function gets the middle of a stretch as the time."""
    in_cycle = "sbr" in model.kind
    clock, span = ("cycle_time", FIRST + SECOND) if in_cycle else ("time", TIMES[-1])
    model.parameters |= {"dose": _between(random, 5, 300), "begin": span * random.uniform(0.1, 0.6)}
    model.parameters |= {"length": span * _between(random, 0.002, 0.1), "level": random.uniform(0.5, 0.99)}

    def repeating(*offsets):
        return lambda p: [n * p["begin"] + offset(p) for n in range(12) for offset in offsets]

    def rising(p):
        return p["begin"] * np.arcsin(p["level"]) / (2 * np.pi)

    formula, is_on, times = [
        (
            f"({clock} > begin and {clock} < begin + length)",
            lambda x, p: p["begin"] < x < p["begin"] + p["length"],
            lambda p: [p["begin"], p["begin"] + p["length"]],
        ),
        (
            f"(1 if abs({clock} - begin) < length else 0)",
            lambda x, p: abs(x - p["begin"]) < p["length"],
            lambda p: [p["begin"] - p["length"], p["begin"] + p["length"]],
        ),
        (
            f"({clock} % begin < length)",
            lambda x, p: x % p["begin"] < p["length"],
            repeating(lambda p: 0, lambda p: p["length"]),
        ),
        (f"0.02 * floor({clock} / begin)", lambda x, p: 0.02 * (x // p["begin"]), repeating(lambda p: 0)),
        (
            f"(sin(2 * pi * {clock} / begin) > level)",
            lambda x, p: np.sin(2 * np.pi * x / p["begin"]) > p["level"],
            repeating(rising, lambda p: p["begin"] / 2 - rising(p)),
        ),
    ][form.integers(5)]
    model.processes.append(
        (f"dose * {formula}", lambda t, c, y, p: p["dose"] * is_on(c if in_cycle else t, p), {"S0": 1})
    )
    model.switch_times.append(times)
    model.switch_parameters.append("begin")


def _add_threshold(model, form, random):
    S, X = str(form.choice(model.solutes)), model.solids[0]
    model.parameters |= {"limit": _between(random, 0.3, 15), "extra": _between(random, 0.1, 20)}

    def above(value, limit):
        return min(max((value - limit) / RAMP, 0), 1)

    choices = [
        (f"extra * {S} if {S} > limit else 0", lambda y, p: y[S] * above(y[S], p["limit"]), {S: -1}),
        (f"extra * ({S} < limit)", lambda y, p: 1 - above(y[S], p["limit"]), {S: 1}),
        (f"extra * ({S} > 0)", lambda y, p: above(y[S], 0), {S: -1}),
        (f"extra * 0.05 * {X} * ({S} >= limit)", lambda y, p: 0.05 * y[X] * above(y[S], p["limit"]), {X: -1}),
    ]
    formula, function, stoichiometry = choices[form.integers(len(choices))]
    model.processes.append((formula, lambda t, c, y, p: p["extra"] * function(y, p), stoichiometry))
    model.switch_parameters.append("limit" if "limit" in formula else "extra")


def study_of(model):
    """The study, with default settings and all outputs."""
    components = {name: sweepx.Component(initial=f"{name}_0") for name in model.solutes} | {
        name: sweepx.Component(initial=f"{name}_0", particulate=True, population=True)
        for name in model.solids
    }
    processes = {f"p{i}": sweepx.Process(formula, row) for i, (formula, _, row) in enumerate(model.processes)}
    matrix = sweepx.Matrix(components=components, processes=processes, parameters=model.parameters)
    if "sbr" in model.kind:
        phases = [
            sweepx.Phase("mix", duration=FIRST),
            sweepx.Phase("mix", duration=SECOND),
            sweepx.Phase("waste", solids="waste"),
            sweepx.Phase("decant", fraction=0.5),
            sweepx.Phase("fill"),
        ]
        reactor = sweepx.SBR(phases=phases, influent={"S0": "feed"})
    else:
        reactor = (
            sweepx.Batch() if model.kind == "batch" else sweepx.Tank(HRT="1 / D", influent={"S0": "feed"})
        )
    solve = {"cycles": CYCLES} if model.kind == "sbr" else {"times": TIMES}
    solve = {"mode": "steady", "follow": model.follow} if "steady" in model.kind else solve
    study = {"model": reactor.model(matrix), "solve": solve}
    return study | ({"local": {"parameters": model.differentiated}} if model.differentiated else {})


class NoReference(Exception):
    """SciPy did not settle or did not finish, so there is nothing to compare with."""


def _rates(model, p, t, cycle_time, vector):
    y = dict(zip(model.names, vector, strict=True))
    rates = dict.fromkeys(y, 0.0)
    if "tank" in model.kind:
        rates = {name: p["D"] * ((name == "S0") * p["feed"] - value) for name, value in y.items()}
    for _, function, stoichiometry in model.processes:
        rate = function(t, cycle_time, y, p)
        for name, coefficient in stoichiometry.items():
            rates[name] += coefficient * rate
    return list(rates.values())


def _integrate(model, p, y, start, end):
    inner = [time for times in model.switch_times for time in times(p) if start < time < end]
    stops = [start, *sorted(inner), end]
    atol = [1e-12] * len(model.solutes) + [1e-30] * len(model.solids)
    for left, right in pairwise(stops):
        middle, calls = (left + right) / 2, iter(range(60_000))

        def rates(t, y, middle=middle, calls=calls):
            if next(calls, None) is None:
                raise NoReference
            return _rates(model, p, middle, middle, y)

        for method in ("LSODA", "Radau"):
            with warnings.catch_warnings(action="ignore"):
                solution = solve_ivp(rates, (left, right), y, method, rtol=1e-10, atol=atol)
            if solution.success:
                break
        else:
            raise NoReference
        y = solution.y[:, -1]
    return y


def _exchange(model, p, y):
    kept = [0.5] * len(model.solutes) + [1 - p["waste"]] * len(model.solids)
    return y * kept + 0.5 * p["feed"] * (np.arange(len(y)) == 0)


def _next_cycle(model, p, y):
    return _integrate(model, p, _exchange(model, p, y), 0, FIRST + SECOND)


def reference(model, p, near=None):
    """The states as (reading, state). A steady state is that which a run reaches, from `near` if given."""
    y = np.array([p[f"{name}_0"] for name in model.names])
    if model.kind in ("batch", "tank"):
        readings = [y]
        for start, end in zip([0, *TIMES], TIMES, strict=False):
            readings.append(_integrate(model, p, readings[-1], start, end))
        return np.array(readings[1:])
    if model.kind == "steady tank":
        before = _integrate(model, p, y if near is None else near, 0, 1e4)
        after = _integrate(model, p, before, 0, 1e4)
        if not np.allclose(before, after, rtol=1e-7, atol=1e-8):
            raise NoReference
        return after[None]
    readings = [_integrate(model, p, y, 0, FIRST + SECOND) if near is None else near]
    for _ in range(CYCLES - 1 if model.kind == "sbr" else 1500 * (near is None)):
        readings.append(_next_cycle(model, p, readings[-1]))
        if len(readings) > CYCLES and _has_settled(*readings[-2:]):
            break
    return np.array(readings) if model.kind == "sbr" else _polished(model, p, readings[-1])[None]


def _has_settled(before, after):
    """A population may have all but vanished, so long as it still shrinks."""
    return np.all(
        (np.abs(after - before) <= 1e-6 * np.abs(after) + 1e-12) | ((after < 1e-6) & (after <= before))
    )


def _polished(model, p, y):
    present = (y > 1e-5) | (np.arange(len(y)) < len(model.solutes))

    def residual(free):
        whole = np.zeros_like(y)
        whole[present] = free
        return (_next_cycle(model, p, whole) - whole)[present]

    root = np.zeros_like(y)
    root[present] = fsolve(residual, y[present], xtol=1e-11, epsfcn=1e-12, full_output=True)[0]
    if np.abs(residual(root[present])).max() > 1e-8 * np.abs(y).max() or not np.allclose(root, y, 0.05, 1e-2):
        raise NoReference
    return root


def reference_derivative(model, name, at):
    """By central differences. Two step sizes must agree, or else the states have a kink there."""
    value, found = model.parameters[name], []
    for step in (1e-3 * value, 3e-4 * value):
        near = at[-1] if "steady" in model.kind else None
        up, down = (reference(model, model.parameters | {name: value + h}, near) for h in (step, -step))
        found.append((up - down) / (2 * step))
    if np.abs(found[0] - found[1]).max() * value > 3e-4 * max(
        np.abs(found[1]).max() * value, np.abs(at).max()
    ):
        raise NoReference
    return found[1]


def verdict(seed, backend="lanes"):
    """`right`, `failed`, `warned` (not SciPy's, and said so), `wrong` or `no reference`, and the details."""
    model = random_model(seed)
    cube = sweepx.run(study_of(model), backend=backend, workers=1)
    status = sweepx.Status(int(cube["status"].values.ravel()[0]))

    def stacked(arrays):
        return np.stack([np.ravel(array) for array in arrays], axis=-1)

    said = cube["audit"].attrs["warnings"]
    try:
        expected = reference(model, model.parameters)
        if status != sweepx.Status.OK:
            return "failed", status.name.lower()
        # A state that stays at 0 is known to the ramp's width.
        size = np.abs(expected).max(axis=0) + 1e5 * RAMP
        errors = {"value": np.abs(stacked(cube[name].values for name in model.names) - expected) / size}
        for name in model.differentiated if errors["value"].max() <= 1e-3 else ():
            slopes = stacked(
                cube["local"][n].sel(statistic="derivative", parameter=name) for n in model.names
            )
            slopes, exact = (
                model.parameters[name] * d for d in (slopes, reference_derivative(model, name, expected))
            )
            errors[name] = np.abs(slopes - exact) / (size + np.abs(exact).max(axis=0)) / 3
    except NoReference:
        return "no reference", status.name.lower()
    beyond = {name: float(error.max()) for name, error in errors.items() if not error.max() <= 1e-3}
    return ("right", " ".join(said)) if not beyond else ("warned" if said else "wrong", f"{beyond} {said}")


if __name__ == "__main__":
    print(dict(Counter(verdict(seed)[0] for seed in range(int(sys.argv[1])))))
