"""What the audit adds to a study, and what a switch or `follow` adds to a run.

The audit uses the study's kernel, so it adds no compiling. Each study runs with and without it in turn.
"""

import time

import jax.numpy as jnp

import sweepx
from sweepx.text import print_all, table


def main(quick: bool) -> None:
    def sampled(model: str, parameter: str, count: int, **more: object) -> dict:
        uncertain = {"parameters": {parameter: "+-20%"}}
        return {"model": model, "uncertain": uncertain, "monte_carlo": {"n": 64 if quick else count}, **more}

    studies = {"SBR, 64 sets": sampled("hybrid_sbr", "mu_max_AOB", 64)}
    if not quick:
        studies |= {
            "SBR, 262,144 sets": sampled("hybrid_sbr", "mu_max_AOB", 2**18),
            "BSM1, 64 sets": sampled("bsm1", "muA", 64),
            "BSM1, 65,536 sets": sampled("bsm1", "muA", 2**16),
            "mabr, 64 sets": sampled("mabr", "mu_max_AOB", 64),
            "bas, 64 sets": sampled("bas", "muA", 64),
        }
    rows = []
    for label, study in studies.items():
        without, audited = fastest([study | {"audit": False}, study])
        rows.append([label, without, audited - without, f"{audited / without - 1:.0%}"])
    print_all([table(["study", "without the audit, s", "the audit, s", "share"], rows), ""])

    grid = {"grid": {"k": {"from": 1, "to": 2, "count": 1_000 if quick else 100_000}}, "audit": False}
    daily, smooth = (
        {"model": tank(feed), "solve": {"times": [10]}, **grid}
        for feed in (lambda t: 1.0 * (t % 1 < 0.5), lambda t: 0.5 + 0.5 * jnp.sin(2 * jnp.pi * t))
    )
    steady = {"model": tank(lambda t: 1.0), **grid}
    sbr = sampled("hybrid_sbr", "mu_max_AOB", 1024, audit=False, outputs=["HRT"])
    pairs = {
        "a feed that switches twice a day, against a sine": (daily, smooth),
        "`follow` in a tank": (steady | {"solve": {"follow": True}}, steady),
        "`follow` in the SBR": (sbr | {"solve": {"follow": True}}, sbr),
    }
    times = {label: fastest(list(pair)) for label, pair in pairs.items()}
    print_all([table(["study", "times as long"], [[label, a / b] for label, (a, b) in times.items()])])


def tank(feed) -> sweepx.Model:
    def rhs(t, y, p):
        growth = p.k * y.S / (1 + y.S) * y.X
        return {"S": 5 * feed(t) - 0.3 * y.S - 2 * growth, "X": growth - 0.3 * y.X}

    states = {"S": sweepx.State(5.0), "X": sweepx.State(1.0, population=True)}
    return sweepx.Model(states=states, parameters={"k": sweepx.Parameter(1.0)}, rhs=rhs)


def fastest(studies: list[dict]) -> list[float]:
    """Each study's shortest time in four turns, the first of which compiles."""

    def seconds(study: dict) -> float:
        began = time.perf_counter()
        sweepx.run(study)
        return time.perf_counter() - began

    return [
        min(times) for times in zip(*([seconds(study) for study in studies] for _ in range(4)), strict=True)
    ]
