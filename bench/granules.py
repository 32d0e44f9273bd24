"""What granules cost: against a flat film, by size class, and against SciPy's BDF."""

import dataclasses
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import sweepx
from bench.own_models import SBR_OUTPUTS, SBR_RANGES, Runs
from sweepx.models import hybrid_sbr
from sweepx.text import print_all, table

EXAMPLE = Path(__file__).parents[1] / "configs" / "models" / "granular_tank.yaml"
OUTPUTS = ["S_NH4", "S_NO2", "S_NO3", "S_N2"]
# The ranges and tolerances of `configs/granular_window.yaml`.
RANGES = {"DO": (0.05, 1.6), "granule_radius": (0.25, 1.5), "S_NH4_in": (150, 300)}
NUMERICS = {"rtol": 1e-4, "atol": 1e-6}


def main(quick: bool) -> None:
    Runs(hybrid_sbr.model, ["HRT"], SBR_RANGES, 1)  # The first model also pays for what JAX sets up once.
    print_all(
        [
            against_scipy(
                8 if quick else 128, 1 if quick else 8, [1e-3] if quick else [1e-3, 1e-4, 1e-5, 1e-6, 1e-7]
            )
        ]
    )
    print_all(["", by_shape(8 if quick else 32, [2] if quick else [2, 4, 8], 8 if quick else 32)])


def by_shape(cells: int, class_counts: list[int], count: int):
    """The example's reactions in a flat film of the granules' area and grid, in granules, and in classes.

    The classes are equal, so that each run has the same answer and takes the same steps.
    """
    matrix, seed = sweepx.load_matrix(EXAMPLE), {"X_AOB": 0.2, "X_NOB": 0.05, "X_AMX": 0.75}
    matrix.parameters["radius"] = sweepx.Parameter(1e-3, "m")
    sphere = sweepx.Film(
        granules={"radius": "radius", "fraction": 0.1},
        density="density",
        seed=seed,
        boundary_layer="boundary_layer",
        suspended=False,
        cells=cells,
    )
    flat = {"granules": None, "area": "0.3 / radius", "thickness": "radius", "grading": 1.1 ** (32 / cells)}
    films = {"flat film": dataclasses.replace(sphere, **flat), "granules": sphere}
    for number in class_counts:
        classes = [{"radius": "radius", "fraction": 0.1 / number}] * number
        films[f"{number} classes"] = dataclasses.replace(sphere, granules=classes)
    keys = {"HRT": "HRT", "duration": "age", "aeration": {"S_O2": "DO"}, "influent": {"S_NH4": "S_NH4_in"}}
    ranges = {"DO": RANGES["DO"], "radius": (2.5e-4, 1.5e-3), "S_NH4_in": RANGES["S_NH4_in"]}
    runs = [
        Runs(
            sweepx.Biofilm(film=film, **keys).model(matrix),
            OUTPUTS,
            ranges,
            count,
            max_steps=1000,
            **NUMERICS,
        )
        for film in films.values()
    ]
    seconds = np.min([[each.seconds_per_set() for each in runs] for _ in range(3)], axis=0)
    steps = np.array([each.results["steps"].mean() for each in runs])
    rows = [
        [name, each.compiling, 1e3 * run, run / seconds[0], step / (seconds / steps)[0]]
        for name, each, run, step in zip(films, runs, seconds, seconds / steps, strict=True)
    ]
    for row, each in zip(rows, runs, strict=True):
        row.append(int(np.count_nonzero(each.results["status"])))
    return table(
        [f"{cells} cells", "compiling, s", "a run, ms", "over flat", "a step over flat", "failed"], rows
    )


def against_scipy(count: int, peers: int, tolerances: list[float]):
    """The error is the largest in the effluent over the influent's ammonium, against its own tight run."""
    built_in = Runs(hybrid_sbr.model, SBR_OUTPUTS, SBR_RANGES, 1)
    runs = Runs(sweepx.load_model(EXAMPLE), OUTPUTS, RANGES, count, **NUMERICS)
    ours = min(runs.seconds_per_set() for _ in range(2))
    tight = Runs(sweepx.load_model(EXAMPLE), OUTPUTS, RANGES, peers, rtol=1e-9, atol=1e-10)
    tight.seconds_per_set()
    sets = [SimpleNamespace(**dict(zip(runs.problem.inputs, row, strict=True))) for row in runs.rows[:peers]]

    def effluent(of: Runs):
        return np.transpose([of.results[name][:peers] for name in OUTPUTS])

    def error(found, exact) -> float:
        return float(np.max(abs(found - exact) / [[p.S_NH4_in] for p in sets]))

    print(f"Compiling takes {runs.compiling / built_in.compiling:.1f} times as long as the built-in SBR.")
    print(f"{np.count_nonzero(runs.results['status'])} of {count} runs failed.")
    exact = np.array([by_scipy(p, tolerances[-1] / 100) for p in sets])
    print(f"The two differ by {error(exact, effluent(tight)):.1e}, since SciPy's is spared a stiff term.")
    rows = [["sweepx, rtol 0.0001", 1e3 * ours, error(effluent(runs), effluent(tight)), 1.0]]
    for rtol in tolerances:
        began = time.process_time()
        found = np.array([by_scipy(p, rtol) for p in sets])
        seconds = (time.process_time() - began) / peers
        rows.append([f"SciPy's BDF, rtol {rtol:g}", 1e3 * seconds, error(found, exact), seconds / ours])
    return table(["granular tank", "a run, ms", "error", "ratio"], rows)


def by_scipy(p, rtol: float, cells: int = 32):
    """The example's finite volumes in NumPy, sharing no code with sweepx. Returns the effluent.

    The radius stays at its limit, since these granules never shrink.
    """
    from scipy import sparse
    from scipy.integrate import solve_ivp

    widths = 1.1 ** (-32 / cells * np.arange(cells))
    faces = np.append(0, np.cumsum(widths)) / widths.sum() * p.granule_radius / 1e3
    widths, centres, radius = np.diff(faces), (faces[1:] + faces[:-1]) / 2, faces[-1]
    areas, volumes, size = faces[1:] ** 2, np.diff(faces**3) / 3, 9 * cells
    water = np.array([2.2e-4, 1.7e-4, 1.6e-4, 1.6e-4, 1.6e-4])  # O2, NH4, NO2, NO3 and N2
    inner = 0.8 * water[:, None] * areas[:-1] / np.diff(centres)
    outer = areas[-1] * water / (1 / (1e6 / p.boundary_layer + 1 / radius) + widths[-1] / 2 / 0.8)
    per_growth = p.density * np.transpose(
        [
            [1 - 48 / 14 / p.Y_AOB, -1 / p.Y_AOB, 1 / p.Y_AOB, 0, 0],
            [1 - 16 / 14 / p.Y_NOB, 0, -1 / p.Y_NOB, 1 / p.Y_NOB, 0],
            [0, -1 / p.Y_AMX, -1 / p.Y_AMX - 14 / 16, 14 / 16, 2 / p.Y_AMX],
        ]
    )
    decay, influent = np.array([[p.b_AOB], [p.b_NOB], [p.b_AMX]]), np.array([p.S_NH4_in, 0, 0, 0])
    below, above = np.r_[0, : cells - 1], np.r_[1:cells, cells - 1]
    own = np.pad(np.full(cells - 2, 2.0), 1)
    slope = np.minimum(widths / (centres[above] - centres[below]) * (1 + own / 2), 1)

    latest = np.zeros(cells)

    def monod(s, K):
        return s / (K + abs(s))

    def rates(t, y, flow=None):
        profiles, tank = y[:size].reshape(9, cells), y[size:]
        solutes, solids, (O2, NH4, NO2) = profiles[:5], profiles[5:], profiles[:3]
        grown = solids[:3] * [
            p.mu_max_AOB * monod(O2, p.K_O2_AOB) * monod(NH4, p.K_NH4_AOB),
            p.mu_max_NOB * monod(O2, p.K_O2_NOB) * monod(NO2, p.K_NO2_NOB),
            p.mu_max_AMX * (1 - monod(O2, p.K_I_O2_AMX)) * monod(NH4, p.K_NH4_AMX) * monod(NO2, p.K_NO2_AMX),
        ]
        dying = decay * solids[:3]
        made = np.vstack([per_growth @ grown, grown - dying, dying.sum(0)])
        # As for `mabr`, the pull of the volume fractions' sum to 1 is left out, since it would slow BDF.
        if flow is None:
            flow = latest[:] = np.cumsum(volumes * grown.sum(0) / solids.sum(0))
        amount = abs(solids)
        mean = amount[:, below] + amount[:, above] + own * amount + 1e-6
        outward = np.zeros((9, cells + 1))
        outward[5:, 1:] = flow * solids * (1 + slope * (solids[:, above] - solids[:, below]) / mean)
        outward[:5, 1:-1] = -inner * np.diff(solutes)
        outward[:5, -1] = outer * (solutes[:, -1] - np.append(p.DO, tank))
        liquid = (influent - tank) / p.HRT + 3 * p.granule_fraction / radius**3 * outward[1:5, -1]
        return np.append(made - np.diff(outward) / volumes, liquid)

    near = sparse.diags([1.0] * 5, range(-2, 3), (cells, cells))
    film = sparse.kron(np.ones((9, 9)), sparse.eye(cells)) + sparse.kron(sparse.eye(9), near)
    pattern = sparse.block_diag([film, np.eye(4)]).tolil()
    for solute in range(4):
        surface = (solute + 2) * cells - 1
        pattern[size + solute, surface] = pattern[surface, size + solute] = 1
    rows, columns = pattern.nonzero()
    clashes, groups = (pattern.T @ pattern).toarray() > 0, np.full(size + 4, -1)
    for column in np.argsort(np.arange(size + 4) % cells, kind="stable"):
        groups[column] = min(set(range(size)) - set(groups[clashes[column]]))

    def jacobian(t, y):
        """By differences of groups of columns, with the flow of solids held, since that couples all cells.

        With SciPy's own differences, by `jac_sparsity` or without, BDF takes minutes for a run.
        """
        here, step = rates(t, y), 1e-7 * (abs(y) + 1e-3)
        moved = np.array([rates(t, y + step * (groups == k), latest) for k in range(groups.max() + 1)])
        return sparse.csc_matrix(
            ((moved[groups[columns], rows] - here[rows]) / step[columns], (rows, columns))
        )

    start = np.append(np.repeat([p.DO, 10, 0, 0, 0, 0.2, 0.05, 0.75, 0], cells), [10, 0, 0, 0])
    run = solve_ivp(rates, (0, p.age), start, "BDF", rtol=rtol, atol=rtol / 100, jac=jacobian)
    assert run.success
    return run.y[size:, -1]
