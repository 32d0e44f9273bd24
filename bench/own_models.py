"""The SBR in YAML against the built-in one, and `mabr` against SciPy's BDF and by number of cells."""

import dataclasses
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

SBR_FILE = Path(__file__).parent.parent / "configs" / "models" / "hybrid_sbr.yaml"
SBR_OUTPUTS = ["S_NO2", "S_NO3", "S_N2", "X_AOB", "X_NOB", "HRT", "SRT", "N_removal"]
SBR_RANGES = {"DO": (0.15, 1.5), "f_WAS": (0.004, 0.017), "r_AMX_max": (0, 300)}
FLUXES = ["J_NH4", "J_NO2", "J_NO3"]
# The ranges of Downing and Nerenberg's Table II, and conditions wide enough for some films to shrink.
MABR_RANGES = {
    "mu_max_Nitrobacter": (0.30, 0.34),
    "K_NO2_Nitrobacter": (0.36, 0.39),
    "K_O2_Nitrobacter": (0.35, 0.51),
    "mu_max_Nitrospira": (0.264, 0.33),
    "K_NO2_Nitrospira": (0.27, 0.33),
    "K_O2_Nitrospira": (0.40, 0.68),
    "DO_membrane": (0.5, 8),
    "DO_bulk": (0, 1),
    "S_NH4_in": (1, 5),
    "thickness": (1e-4, 3e-4),
}


def main(quick: bool) -> None:
    sbr_from_yaml(512 if quick else 4096)
    print()
    mabr_against_scipy(256 if quick else 2000, 4 if quick else 24)
    print()
    mabr_by_cells([8, 16, 32] if quick else [8, 16, 32, 64, 128], 64 if quick else 256)


class Runs:
    """A compiled model and `count` random parameter sets, on one core."""

    def __init__(self, model, outputs, ranges, count, backend="auto", **numerics):
        from sweepx.engine import compile_kernel
        from sweepx.problem.problem import Problem

        start = time.process_time()
        self.problem = problem = Problem(model, dataclasses.replace(model.solve, **numerics), outputs)
        self.kernel = compile_kernel(
            problem.function, len(problem.inputs), problem.shared, workers=1, backend=backend
        )
        self.compiling = time.process_time() - start
        draws = np.random.default_rng(1).uniform(*np.transpose(list(ranges.values())), (count, len(ranges)))
        varied = dict(zip(ranges, draws.T, strict=True))
        self.rows = np.transpose([varied.get(n, np.full(count, problem.defaults[n])) for n in problem.inputs])

    def seconds_per_set(self):
        start = time.process_time()
        self.results = self.kernel.evaluate(self.rows, self.problem.shared)
        return (time.process_time() - start) / len(self.rows)

    def fluxes(self):
        return np.transpose([self.results[name] for name in FLUXES])


def sbr_from_yaml(count: int) -> None:
    from sweepx.model_files.load import load_model
    from sweepx.models.hybrid_sbr import model

    both = {
        "built in": Runs(model, SBR_OUTPUTS, SBR_RANGES, count),
        "YAML": Runs(load_model(SBR_FILE), SBR_OUTPUTS, SBR_RANGES, count),
    }
    best = np.min([[runs.seconds_per_set() for runs in both.values()] for _ in range(5)], axis=0)
    print(f"SBR steady states, {count} sets, best of 5\n{'':10}{'us per set':>12}{'ratio':>8}{'failed':>8}")
    for (name, runs), seconds in zip(both.items(), best, strict=True):
        failed = np.count_nonzero(runs.results["status"])
        print(f"{name:10}{seconds * 1e6:12.0f}{seconds / best[0]:8.2f}{failed:8}")


def mabr_against_scipy(count: int, peers: int) -> None:
    """Each error is against the same finite volumes at rtol 1e-8, so it is that of time stepping alone."""
    from sweepx.models.mabr import model

    ours = {
        backend: Runs(model, FLUXES, MABR_RANGES, n, backend)
        for backend, n in (("lanes", count), ("xla", 64))
    }
    names = ours["lanes"].problem.inputs
    sets = [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in ours["lanes"].rows[:peers]]
    exact = np.array([scipy_mabr(p, rtol=1e-8) for p in sets])
    rows = []
    for rtol in (1e-3, 1e-4, 1e-5):
        start = time.process_time()
        fluxes = np.array([scipy_mabr(p, rtol) for p in sets])
        rows.append(
            (f"SciPy BDF, rtol {rtol:g}", (time.process_time() - start) / peers, abs(fluxes - exact).max())
        )
    for backend, runs in ours.items():
        seconds = min(runs.seconds_per_set() for _ in range(2))
        rows.append((f"sweepx {backend}", seconds, abs(runs.fluxes()[:peers] - exact).max()))
    as_accurate = [row for row in rows[:3] if row[2] <= rows[3][2]]
    peer = (as_accurate or rows[2:3])[0]
    print(f"mabr to day 56, 32 cells; ratios to {peer[0]}")
    print(f"{'':24}{'ms per set':>12}{'flux error':>12}{'ratio':>8}")
    for name, seconds, error in rows:
        print(f"{name:24}{seconds * 1e3:12.2f}{error:12.1e}{peer[1] / seconds:8.1f}")
    for backend, runs in ours.items():
        failed = np.count_nonzero(runs.results["status"])
        print(f"{backend}: compiled in {runs.compiling:.0f} s; {failed} of {len(runs.rows)} sets failed")


def mabr_by_cells(counts: list[int], sets: int) -> None:
    from sweepx.models.mabr import build

    print("mabr by number of cells")
    print(f"{'cells':>6}{'compiling, s':>14}{'ms per set':>12}{'us per step and cell':>22}")
    for cells in counts:
        runs = Runs(build(cells), FLUXES, MABR_RANGES, sets)
        seconds = min(runs.seconds_per_set() for _ in range(2))
        each = seconds / runs.results["steps"].mean() / cells
        print(f"{cells:6}{runs.compiling:14.1f}{seconds * 1e3:12.2f}{each * 1e6:22.2f}")


def scipy_mabr(p, rtol, cells=32):
    """`mabr`'s finite volumes, written independently for SciPy. Returns J_NH4, J_NO2 and J_NO3, g N/m2/d."""
    from scipy import sparse
    from scipy.integrate import solve_ivp

    def column(*values):
        return np.array(values)[:, None]

    growth = column(p.mu_max_AOB, p.mu_max_Nitrobacter, p.mu_max_Nitrospira)
    affinity = column(p.K_NH4_AOB, p.K_NO2_Nitrobacter, p.K_NO2_Nitrospira)
    oxygen_affinity = column(p.K_O2_AOB, p.K_O2_Nitrobacter, p.K_O2_Nitrospira)
    decay = column(p.b_AOB, p.b_Nitrobacter, p.b_Nitrospira)
    yields = np.array([p.Y_AOB, p.Y_Nitrobacter, p.Y_Nitrospira])
    per_nitrogen = np.array([[-3.42, -1.14, -1.14] + 1.42 * yields, [-1, 0, 0], [1, -1, -1], [0, 1, 1]])
    stoichiometry = p.density * per_nitrogen / yields  # O2, NH4, NO2 and NO3
    in_water = np.array([p.D_O2, p.D_NH4, p.D_NO2, p.D_NO3])
    in_film, influent = in_water * p.diffusivity_factor, np.array([p.S_NH4_in, p.S_NO2_in, 0])
    tops, size = np.arange(1, cells + 1) / cells, 7 * cells
    own_weight, below, above = (
        np.pad(np.full(cells - 2, 2.0), 1),
        np.r_[0, : cells - 1],
        np.r_[1:cells, cells - 1],
    )

    def growing(y):
        profiles = y[:size].reshape(7, cells)
        solutes = np.maximum(profiles[:4], 0)
        substrate = solutes[[1, 2, 2]]
        return (
            growth
            * substrate
            / (affinity + substrate)
            * solutes[0]
            / (oxygen_affinity + solutes[0])
            * profiles[4:]
        )

    def rates(t, y):
        profiles, tank, thickness = y[:size].reshape(7, cells), y[size:-1], y[-1] * p.thickness
        solutes, solids, width = profiles[:4], profiles[4:], thickness / cells
        grown = growing(y)
        made, filled = np.vstack([stoichiometry @ grown, grown - decay * solids]), solids.sum(0)
        # sweepx also relaxes `filled`, the sum of the volume fractions, to 1. That term is left out here: it
        # barely changes a flux, and would slow BDF up to tenfold.
        velocity = width * np.cumsum(made[4:].sum(0) / filled)
        stretch = min(velocity[-1], 100 * (p.thickness - thickness))
        swept = tops * stretch
        passing = velocity - swept
        magnitude = abs(solids)
        mean = magnitude[:, below] + magnitude[:, above] + own_weight * magnitude + 1e-6
        rise = solids * (solids[:, above] - solids[:, below]) / mean
        upward = np.zeros((7, cells + 1))
        upward[4:, 1:] = passing * np.where(passing >= 0, solids + rise, (solids - rise)[:, above])
        upward[:4, 1:-1] = -in_film[:, None] / width * np.diff(solutes)
        upward[:4, 1:-1] -= swept[:-1] * (solutes[:, 1:] + solutes[:, :-1]) / 2
        upward[0, 0] = in_film[0] * (p.DO_membrane - solutes[0, 0]) / (width / 2)
        resistance = p.boundary_layer / in_water + width / 2 / in_film
        upward[:4, -1] = (solutes[:, -1] - np.append(p.DO_bulk, tank)) / resistance - stretch * solutes[:, -1]
        film = made - np.diff(upward) / width - profiles * stretch / thickness
        liquid = (influent - tank + p.area_per_flow * upward[1:4, -1]) / p.HRT
        return np.concatenate([film.ravel(), liquid, [stretch / p.thickness]])

    # The advective velocity couples distant cells, but weakly. The Jacobian's pattern leaves that out, so it
    # stays banded and BDF stays quick.
    near = sparse.diags([1.0] * 5, range(-2, 3), (cells, cells))
    pattern = sparse.block_diag(
        [sparse.kron(np.ones((7, 7)), sparse.eye(cells)) + sparse.kron(sparse.eye(7), near), np.eye(4)]
    )
    pattern = pattern.tolil()
    pattern[:, -1] = 1
    for solute in range(1, 4):
        pattern[size + solute - 1, (solute + 1) * cells - 1] = pattern[
            (solute + 1) * cells - 1, size + solute - 1
        ] = 1
    seed = [1 - p.seed_Nitrobacter - p.seed_Nitrospira, p.seed_Nitrobacter, p.seed_Nitrospira]
    start = np.concatenate([np.repeat([p.DO_bulk, *influent, *seed], cells), influent, [1.0]])
    run = solve_ivp(
        rates, (0, p.age), start, "BDF", rtol=rtol, atol=rtol * 1e-3, jac_sparsity=pattern.tocsc()
    )
    assert run.success
    end = run.y[:, -1]
    converted = p.density * growing(end).mean(1) * end[-1] * p.thickness / yields
    return converted[0], converted[0] - converted[1:].sum(), converted[1:].sum()
