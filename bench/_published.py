"""Three published fitting problems as studies. Their data are other people's, and are read from `DATA`.

Boehm et al. (2014) and Fiedler et al. (2016) are as the PEtab benchmark collection states them, and the lynx
and hare problem as posteriordb does. `RECORDS` and `LYNX_HARE` are the reference results of those
collections.
"""

import csv
import json
import zipfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from sweepx import Model, Output, Parameter, State

DATA = Path(__file__).parents[2] / "shared" / "data" / "published"
#: The least negative log likelihood that is known.
RECORDS = {"boehm": 138.222, "fiedler": -58.584}
#: The reference posterior's mean, sd, 5% and 95% quantile.
LYNX_HARE = {
    "alpha": (0.54686, 0.06305, 0.44822, 0.65504),
    "beta": (0.027747, 0.004155, 0.021378, 0.035021),
    "gamma": (0.80010, 0.08937, 0.66422, 0.95768),
    "delta": (0.024086, 0.003528, 0.018857, 0.030307),
    "initial.hare": (34.035, 2.917, 29.344, 39.038),
    "initial.lynx": (5.9359, 0.5306, 5.1149, 6.8339),
    "sigma_hare": (0.24806, 0.04326, 0.18781, 0.32780),
    "sigma_lynx": (0.25102, 0.04359, 0.19108, 0.33130),
}


def _rows(table, problem):
    with (DATA / f"{table}_{problem}.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def _bounds(problem):
    """Those of each estimated parameter. The first start is their geometric middle."""
    rows = [row for row in _rows("parameters", problem) if row["estimate"] == "1"]
    ends = {row["parameterId"]: (float(row["lowerBound"]), float(row["upperBound"])) for row in rows}
    return {name: {"start": (a * b) ** 0.5, "min": a, "max": b} for name, (a, b) in ends.items()}


def _positive(names):
    return {name: Parameter(1.0, min=0) for name in names}


def boehm():
    """STAT5 dimerisation: six rates, and an estimated error for each of three outputs."""
    problem, volumes, total, ratio, share = "Boehm_JProteomeRes2014", 0.45 / 1.4, 207.6, 0.693, 0.107

    def rates(t, y, p):
        k = 1.25e-7 * jnp.exp(-p.Epo_degradation_BaF3 * t) * p.k_phos
        aa, ab, bb = k * y.A**2, k * y.A * y.B, k * y.B**2
        into = p.k_imp_homo * y.AA, p.k_imp_hetero * y.AB, p.k_imp_homo * y.BB
        out = p.k_exp_homo * y.nAA, p.k_exp_hetero * y.nAB, p.k_exp_homo * y.nBB
        return {
            "A": -2 * aa - ab + volumes * (2 * out[0] + out[1]),
            "B": -2 * bb - ab + volumes * (2 * out[2] + out[1]),
            **{name: made - gone for name, made, gone in zip(dimers, (aa, ab, bb), into, strict=True)},
            **{f"n{name}": a / volumes - b for name, a, b in zip(dimers, into, out, strict=True)},
        }

    def signals(y):
        a, b = y.AB + 2 * share * y.AA, y.AB + 2 * (1 - share) * y.BB
        all_a, all_b = a + share * y.A, b + (1 - share) * y.B
        return {"pSTAT5A_rel": a / all_a, "pSTAT5B_rel": b / all_b, "rSTAT5A_rel": all_a / (all_a + all_b)}

    dimers = "AA", "AB", "BB"
    estimate = {name: entry for name, entry in _bounds(problem).items() if not name.startswith("sd_")}
    model = Model(
        states={"A": State(total * ratio), "B": State(total * (1 - ratio))}
        | {place + name: State(0.0) for place in ("", "n") for name in dimers},
        parameters=_positive(estimate),
        rhs=rates,
        outputs={
            name: Output(lambda t, y, p, name=name: 100 * signals(y)[name])
            for name in ("pSTAT5A_rel", "pSTAT5B_rel", "rSTAT5A_rel")
        },
        time_unit="min",
    )
    return {"model": model, "fit": {"data": DATA / f"measurementData_{problem}.tsv", "estimate": estimate}}


def fiedler():
    """RAF, MEK and ERK: twelve constants, a scale for each of eight gels, and errors in proportion."""
    problem = "Fiedler_BMCSystBiol2016"

    def at_rest(p):
        """The steady state without stimulus or inhibitors, where RAF is the positive root of a quadratic."""
        b, c = (p.k5 + p.k6) * p.k3, p.k4 * p.k6
        square = p.k2 * (p.K_1 * b + p.k5 * p.k3) + p.K_1 * p.k10 * b
        linear, constant = p.K_1 * (c * (p.k2 + p.k10) - p.k10 * b), p.K_1 * p.k10 * c
        q = jnp.abs(linear) + jnp.sqrt(linear**2 + 4 * square * constant)
        raf = jnp.where(linear > 0, 2 * constant / q, q / (2 * square))
        mek = p.k3 * raf / (p.k3 * raf + p.k4)
        return {"raf": raf, "mek": mek, "erk": p.k5 * mek / (p.k5 * mek + p.k6)}

    def rates(t, y, p):
        k1 = p.k10 + p.k11 * jnp.exp(-t / p.tau2) * (1 - jnp.exp(-t / p.tau1))
        return {
            "raf": k1 * p.K_1 / (p.K_1 + y.erk) * (1 - y.raf) - p.k2 * y.raf,
            "mek": p.k3 * p.K_2 / (p.K_2 + p.Sorafenib) * y.raf * (1 - y.mek) - p.k4 * y.mek,
            "erk": p.k5 * p.K_3 / (p.K_3 + p.UO126) * y.mek * (1 - y.erk) - p.k6 * y.erk,
        }

    # The table names each gel by its scale, so the outputs take those names, and the scales others.
    estimate = {name.replace("s_p", "scale_p"): entry for name, entry in _bounds(problem).items()}
    gels = {name.replace("scale_", "s_"): name for name in estimate if name.startswith("scale_")}
    model = Model(
        states={name: State(lambda p, name=name: at_rest(p)[name]) for name in ("raf", "mek", "erk")},
        parameters=_positive([*(name for name in estimate if "sigma" not in name), "Sorafenib", "UO126"]),
        rhs=rates,
        outputs={
            gel: Output(lambda t, y, p, scale=scale: p[scale] * y["erk" if "Erk" in scale else "mek"])
            for gel, scale in gels.items()
        },
        time_unit="h",
    )
    data = {"file": DATA / f"measurementData_{problem}.tsv", "long": {"name": "observableParameters"}}
    experiments = {
        row["conditionId"]: {
            "data": data | {"where": f'simulationConditionId == "{row["conditionId"]}"'},
            "parameters": {name: float(row[name]) for name in ("Sorafenib", "UO126")},
        }
        for row in _rows("experimentalCondition", problem)
    }
    errors = {gel: f"{scale} * sigma_{gel[2:6]}" for gel, scale in gels.items()}
    return {"model": model, "fit": {"experiments": experiments, "errors": errors, "estimate": estimate}}


def lynx_hare():
    """Lotka and Volterra's equations, with lognormal errors."""
    with zipfile.ZipFile(DATA / "hudson_lynx_hare.json.zip") as archive:
        data = json.loads(archive.read(archive.namelist()[0]))
    hare, lynx = np.transpose([data["y_init"], *data["y"]]).tolist()
    model = Model(
        states={"hare": State(10.0), "lynx": State(10.0)},
        parameters={name: Parameter(mean, min=0) for name, mean in _RATES.items()},
        rhs=lambda t, y, p: {
            "hare": (p.alpha - p.beta * y.lynx) * y.hare,
            "lynx": (p.delta * y.hare - p.gamma) * y.lynx,
        },
        time_unit="year",
    )
    priors = {name: {"normal": {"mean": mean, "sd": min(mean, 0.5)}} for name, mean in _RATES.items()}
    for prefix, median in (("initial.", 10), ("sigma_", np.exp(-1))):
        priors |= {prefix + name: {"lognormal": {"median": median, "gsd": np.e}} for name in ("hare", "lynx")}
    fit = {
        "data": {"values": {"time": [0, *data["ts"]], "hare": hare, "lynx": lynx}},
        "log": True,
        "errors": {"hare": "sigma_hare", "lynx": "sigma_lynx"},
        "estimate": {name: {"prior": prior} for name, prior in priors.items()},
    }
    return {"model": model, "fit": fit}


_RATES = {"alpha": 1.0, "beta": 0.05, "gamma": 1.0, "delta": 0.05}
