"""The SBR of `configs/models/hybrid_sbr_film.yaml`, written again for SciPy, on the same finite volumes.

The growth velocity is a cumulative sum here, and the arrays run from the base up. A state is a vector: each
component in the liquid, each one's profile, the film's thickness, and the liquid's volume.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

FILE = Path(__file__).parent.parent / "configs" / "models" / "hybrid_sbr_film.yaml"
COMPONENTS = ("S_O2", "S_NH4", "S_NO2", "S_NO3", "X_AOB", "X_NOB", "X_AMX", "X_I")
STATES = [*COMPONENTS[1:], *(f"film_{name}" for name in COMPONENTS), "film_thickness"]
IN_WATER = np.array([1.6e-4, 1.3e-4, 1.2e-4, 1.2e-4])


class FilmSBR:
    """`p` has the model's parameters as attributes."""

    def __init__(self, p, cells=16, grading=1.15):
        self.p, self.cells = p, cells
        widths = grading ** -np.arange(cells)
        self.widths = widths / widths.sum()
        self.tops = np.cumsum(self.widths)
        centres = self.tops - self.widths / 2
        self.gaps = np.diff(centres)
        self.below, self.above = np.r_[0, : cells - 1], np.r_[1:cells, cells - 1]
        self.own = np.pad(np.full(cells - 2, 2.0), 1)
        self.slope = np.minimum(
            self.widths / (centres[self.above] - centres[self.below]) * (1 + self.own / 2), 1
        )
        freed = p.i_N - p.i_N_AMX
        self.stoichiometry = np.transpose(
            [
                [1 - 48 / 14 / p.Y_AOB, -1 / p.Y_AOB - p.i_N, 1 / p.Y_AOB, 0, 1, 0, 0, 0],
                [1 - 16 / 14 / p.Y_NOB, -p.i_N, -1 / p.Y_NOB, 1 / p.Y_NOB, 0, 1, 0, 0],
                [0, -1 / p.Y_AMX - p.i_N_AMX, -1 / p.Y_AMX - 1 / 1.14, 1 / 1.14, 0, 0, 1, 0],
                [0, freed, 0, 0, -1, 0, 0, 1],
                [0, freed, 0, 0, 0, -1, 0, 1],
                [0, 0, 0, 0, 0, 0, -1, 1],
            ]
        )
        self.influent = np.array([0, p.S_NH4_in, 0, 0, 0, 0, 0, 0])
        self.pattern = self._pattern()

    def _pattern(self):
        """The velocity couples distant cells, but weakly. Leaving that out keeps the Jacobian banded."""
        cells = self.cells
        near = sparse.diags([1.0] * 5, range(-2, 3), (cells, cells))
        film = sparse.kron(np.ones((8, 8)), sparse.eye(cells)) + sparse.kron(sparse.eye(8), near)
        pattern = sparse.block_diag([np.ones((8, 8)), film, np.eye(2)]).tolil()
        for index in range(8):
            surface = 8 + (index + 1) * cells - 1
            pattern[index, surface] = pattern[surface, index] = 1
        pattern[:, -2] = 1
        return pattern.tocsc()

    def state(self, results, row):
        """The state of a full tank, from sweepx's results. Its profiles run from the surface down."""
        liquid = [self.p.DO, *(results[name][row] for name in COMPONENTS[1:])]
        profiles = [results[f"film_{name}"][row][::-1] for name in COMPONENTS]
        return np.concatenate([liquid, *profiles, [results["film_thickness"][row], 1.0]])

    def conversion(self, c):
        p, (oxygen, ammonium, nitrite, _, aob, nob, amx, _) = self.p, c

        def monod(s, k):
            return s / (k + abs(s))

        anoxic = p.K_I_O2_AMX / (p.K_I_O2_AMX + abs(oxygen))
        return self.stoichiometry @ [
            p.mu_max_AOB * monod(ammonium, p.K_NH4_AOB) * monod(oxygen, p.K_O2_AOB) * aob,
            p.mu_max_NOB * monod(nitrite, p.K_NO2_NOB) * monod(oxygen, p.K_O2_NOB) * nob,
            p.mu_max_AMX * monod(ammonium, p.K_NH4_AMX) * monod(nitrite, p.K_NO2_AMX) * anoxic * amx,
            p.decay * p.mu_max_AOB * aob,
            p.decay * p.mu_max_NOB * nob,
            p.decay * p.mu_max_AMX * amx,
        ]

    def rates(self, t, y, inflow):
        """While the reactor reacts at its set DO, with this flow of influent in tank volumes per day."""
        p, liquid, profiles, thickness, volume = self.p, y[:8], y[8:-2].reshape(8, -1), y[-2], y[-1]
        solutes, solids, made = profiles[:4], profiles[4:], self.conversion(profiles)
        filled = solids.sum(0) / p.density
        velocity = thickness * np.cumsum(
            self.widths * (made[4:].sum(0) / p.density / filled + 10 * (filled - 1))
        )
        stretch = min(velocity[-1], 100 * (p.thickness - thickness))
        swept = self.tops * stretch
        passing, size = velocity - swept, abs(solids)
        mean = size[:, self.below] + size[:, self.above] + self.own * size + 1e-6 * p.density
        rise = solids * self.slope * (solids[:, self.above] - solids[:, self.below]) / mean
        upward = np.zeros((8, self.cells + 1))
        upward[4:, 1:] = passing * np.where(passing >= 0, solids + rise, (solids - rise)[:, self.above])
        upward[4:, -1] = passing[-1] * (solids + rise)[:, -1]
        conductance = 0.8 * IN_WATER / thickness
        upward[:4, 1:-1] = -conductance[:, None] * np.diff(solutes) / self.gaps
        upward[:4, 1:-1] -= swept[:-1] * (solutes[:, 1:] + solutes[:, :-1]) / 2
        resistance = p.boundary_layer / IN_WATER + self.widths[-1] / 2 / conductance
        upward[:4, -1] = (solutes[:, -1] - liquid[:4]) / resistance - stretch * solutes[:, -1]
        film = made - np.diff(upward) / (thickness * self.widths) - profiles * stretch / thickness
        tank = self.conversion(liquid) + (p.area * upward[:, -1] + inflow * (self.influent - liquid)) / volume
        tank[0] = 0
        return np.concatenate([tank, film.ravel(), [stretch, inflow]])

    def cycle(self, y, rtol, filling=0.0):
        """From the end of one aeration to that of the next, and the time for which the reactor reacted.

        The fill takes the time `filling`. Settling and decanting leave the film as it is.
        """
        p, y = self.p, y.copy()
        y[4:8] *= (1 - p.f_WAS) / (1 - p.exchange)
        y[-1] = 1 - p.exchange
        options = {"method": "BDF", "rtol": rtol, "atol": rtol * 1e-3, "jac_sparsity": self.pattern}
        if filling:
            y = solve_ivp(self.rates, (0, filling), y, args=[p.exchange / filling], **options).y[:, -1]
        else:
            y[1:8] += p.exchange * (self.influent - y[:8])[1:]
            y[-1] = 1

        def set_point(t, y, inflow):
            return y[1] - p.S_NH4_end

        set_point.terminal = True
        run = solve_ivp(self.rates, (0, 100), y, args=[0.0], events=set_point, **options)
        assert run.status == 1
        return run.y[:, -1], filling + run.t[-1]
