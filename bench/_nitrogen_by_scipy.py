"""`configs/models/sidestream_sbr.yaml`, written out for SciPy. It shares no code with sweepx."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

NAMES = ["S_O2", "S_S", "S_NH4", "S_NH2OH", "S_NO", "S_N2O", "S_NO2", "S_NO3", "S_N2", "S_IC", "S_ALK"]
NAMES += ["X_AOB", "X_NOB", "X_AMX", "X_H", "X_S", "X_I"]
O2, S, NH4, NH2OH, NO, N2O, NO2, NO3, N2, IC, ALK, AOB, NOB, AMX, H, XS, XI = range(17)
_R = 8.314462
# Henry's constant at 25 degC, its slope, and the diffusivity over 1e-9 m2/s: CO2, N2O, NO and NH3.
_GASES = np.array([[3.4e-4, 2300, 1.92], [2.4e-4, 2600, 1.77], [1.9e-5, 1600, 2.2], [0.59, 4200, 2.28]])


def stoichiometry(p):
    Y, decay = p.eta_Y * p.Y_H, {XI: p.f_I, XS: 1 - p.f_I}
    a = 14 / 16 * (1 - Y) / Y
    rows = [
        {NH4: -1, NH2OH: 1, O2: -16 / 14},
        {AOB: 1, NH2OH: -1 / p.Y_AOB, NO: 1 / p.Y_AOB, O2: 1 - 24 / 14 / p.Y_AOB},
        {NO: -1, NO2: 1, O2: -8 / 14},
        {NH2OH: -1, NO: -4, NO2: 1, N2O: 4},
        {NH2OH: -1, NO2: -1, N2O: 2},
        {NOB: 1, NO2: -1 / p.Y_NOB, NO3: 1 / p.Y_NOB, O2: 1 - 16 / 14 / p.Y_NOB},
        {AMX: 1, NO2: -1 / p.Y_AMX - 14 / 16, NO3: 14 / 16, N2: 2 / p.Y_AMX},
        {H: 1, S: -1 / p.Y_H, O2: 1 - 1 / p.Y_H},
        *({H: 1, S: -1 / Y, used: -k * a, made: k * a} for used, made, k in
          ((NO3, NO2, 1), (NO2, NO, 2), (NO, N2O, 2), (N2O, N2, 2))),
        {XS: -1, S: 1},
        *({biomass: -1} | decay for biomass in (AOB, NOB, AMX, H)),
    ]  # fmt: skip
    matrix = np.array([[row.get(column, 0.0) for column in range(17)] for row in rows])
    nitrogen = [0, p.i_N_SS, *[1] * 7, 0, 0, p.i_N_BM, p.i_N_BM, p.i_N_AMX, p.i_N_BM, p.i_N_XS, p.i_N_XI]
    carbon = [0, p.i_C_S, *[0] * 9, *[p.i_C_BM] * 4, p.i_C_S, p.i_C_XI]
    matrix[:, NH4] -= matrix @ nitrogen
    matrix[:, IC] = -matrix @ carbon
    matrix[:, ALK] = (matrix[:, NH4] - matrix[:, NO2] - matrix[:, NO3]) / 14
    return matrix, np.array(nitrogen)


class Reactor:
    """`p` has the model's parameters as attributes. A state is the components, and then the N2O emitted."""

    def __init__(self, p):
        self.p, T = p, p.temperature + 273.15
        self.matrix, nitrogen = stoichiometry(p)
        self.feed = np.array([getattr(p, f"{name}_in", 0.0) for name in NAMES])
        self.load = 0.25 * self.feed @ nitrogen
        root, slope = (
            math.sqrt(p.ionic_strength),
            0.4913 + 6.08e-4 * p.temperature + 5.95e-6 * p.temperature**2,
        )
        self.g = g = -slope * (root / (1 + root) - 0.3 * p.ionic_strength)

        def pK(standard, heat, capacity=0):
            change = heat * (1 / T - 1 / 298.15) - capacity * (298.15 / T - 1 + math.log(T / 298.15))
            return standard + change / (_R * math.log(10))

        self.pKs = (pK(13.995, 56390, -190) + g, pK(6.352, 9280, -370) + g, pK(10.329, 14930, -291) + 3 * g,
                    pK(9.244, 52200) - g, pK(3.35, 19120) + g)  # fmt: skip
        self.saturation = math.exp(
            -139.34411 + 1.575701e5 / T - 6.642308e7 / T**2 + 1.2438e10 / T**3 - 8.621949e11 / T**4
        )
        henry = _GASES[:, 0] * np.exp(_GASES[:, 1] * (1 / T - 1 / 298.15))
        bubbles = p.gas_per_kLa / (henry * _R * T)
        self.ratios = bubbles * (1 - np.exp(-np.sqrt(_GASES[:, 2] / 2.12) / bubbles))
        self.air = henry[0] * 42 * 12
        self.warmth = [
            math.exp(k * (p.temperature - 20)) for k in (p.kT_AOB, p.kT_NOB, p.kT_AMX, p.kT_H, p.kT_hyd)
        ]

    def species(self, c):
        """The pH, FA, FNA, CO2 and HCO3."""
        water, first, second, ammonia, nitrous = self.pKs

        def forms(pH):
            CO2 = c[IC] / (1 + 10 ** (pH - first) + 10 ** (2 * pH - first - second))
            return (
                c[NH4] / (1 + 10 ** (ammonia - pH)),
                c[NO2] / (1 + 10 ** (pH - nitrous)),
                CO2,
                CO2 / 12 * 10 ** (pH - first),
            )

        def excess(pH):
            FA, FNA, _, HCO3 = forms(pH)
            ions = 1000 * (10 ** (pH - water) - 10 ** (-pH - self.g))
            return HCO3 * (1 + 2 * 10 ** (pH - second)) + (FA - FNA) / 14 + ions - c[ALK]

        pH = brentq(excess, 0, 14, xtol=1e-13)
        return pH, *forms(pH)

    def reactions(self, c, FA, FNA, HCO3):
        p, (t_AOB, t_NOB, t_AMX, t_H, t_hyd) = self.p, self.warmth

        def M(s, K):
            return s / (K + s) if s > 0 else 0.0

        def free_of(s, K):
            return 1 - M(s, K)

        carbon, nutrient = M(HCO3, p.K_HCO3), M(c[NH4], p.K_NH4_growth)
        q = p.mu_max_AOB / p.Y_AOB * t_AOB * carbon * c[AOB]
        q *= free_of(FA, p.K_I_FA_AOB) * free_of(FNA, p.K_I_FNA_AOB)
        peak = max(c[O2], 0) / (
            p.K_O2_ND + (1 - 2 * math.sqrt(p.K_O2_ND / p.K_I_O2_ND)) * c[O2] + c[O2] ** 2 / p.K_I_O2_ND
        )
        oxic, hao, amine = M(c[O2], p.K_O2_H), M(c[O2], p.K_O2_HAO), M(c[NH2OH], p.K_NH2OH)
        h, food = p.mu_max_H * t_H * nutrient * c[H], M(c[S], p.K_S)
        n, oxides = h * (1 - oxic), M(c[NO3] + c[NO2] + c[NO] + c[N2O], p.K_NO3_H)
        nob = (
            p.mu_max_NOB * t_NOB * carbon * nutrient * free_of(FA, p.K_I_FA_NOB) * free_of(FNA, p.K_I_FNA_NOB)
        )
        amx = p.mu_max_AMX * t_AMX * carbon * free_of(c[O2], p.K_I_O2_AMX) * free_of(c[NO2], p.K_I_NO2_AMX)
        rates = [
            q * M(c[O2], p.K_O2_AMO) * M(c[NH4], p.K_NH4_AOB),
            p.Y_AOB * q * hao * amine * nutrient,
            q * hao * M(c[NO], p.K_NO_HAO),
            p.eta_NN * q * amine * M(c[NO], p.K_NO_NN),
            p.eta_ND * q * amine * M(FNA, p.K_FNA_ND) * peak,
            nob * M(c[NO2], p.K_NO2_NOB) * M(c[O2], p.K_O2_NOB) * c[NOB],
            amx * M(c[NH4], p.K_NH4_AMX) * M(c[NO2], p.K_NO2_AMX) * c[AMX],
            h * food * oxic,
            p.eta_NO3 * n * food * M(c[NO3], p.K_NO3_H),
            p.eta_NO2 * n * food * M(c[NO2], p.K_NO2_H) * free_of(c[NO], p.K_I_NO_NO2),
            p.eta_NO * n * food * M(c[NO], p.K_NO_H + c[NO] ** 2 / p.K_I_NO_NO),
            p.eta_N2O * n * M(c[S], p.K_S_N2O) * M(c[N2O], p.K_N2O_H) * free_of(c[NO], p.K_I_NO_N2O),
            p.k_hyd * t_hyd * M(c[XS], p.K_X * c[H]) * c[H] * (oxic + p.eta_hyd * (1 - oxic) * oxides),
            p.b_AOB * t_AOB * c[AOB],
            p.b_NOB * t_NOB * c[NOB],
            p.b_AMX * t_AMX * c[AMX],
            p.b_H * t_H * c[H],
        ]
        return np.array(rates) @ self.matrix

    def stripped(self, c, FA, CO2, shares):
        """The change of the state if these `shares` of the four gases' excess leave."""
        change = np.zeros(18)
        change[[IC, N2O, NO, NH4]] = -shares * [CO2 - self.air, c[N2O], c[NO], FA]
        change[ALK], change[-1] = change[NH4] / 14, -change[N2O]
        return change

    def slopes(self, t, y, phase):
        c = y.tolist()
        _, FA, FNA, CO2, HCO3 = self.species(c)
        rates = np.append(self.reactions(c, FA, FNA, HCO3), 0.0)
        if phase == "fill":
            rates[:-1] += 6 / (0.75 + 6 * t) * (self.feed - y[:-1])
        if phase == "aerate":
            rates += self.stripped(c, FA, CO2, max(-rates[O2], 0) / (self.saturation - c[O2]) * self.ratios)
            rates[O2] = 0
        return rates

    def cycle(self, y, rtol):
        """From the end of one cycle's settling to the end of the next."""
        p, y = self.p, np.append(y[:17], 0.0)
        y[AOB:17] /= 0.75
        for phase, duration in (("fill", 1 / 24), ("aerate", p.t_aerate), ("mix", 0.25 - p.t_aerate)):
            if phase == "aerate":
                _, FA, _, CO2, _ = self.species(y)
                left = (self.saturation - p.DO) / (self.saturation - y[O2])
                y += self.stripped(y, FA, CO2, 1 - left**self.ratios)
                y[O2] = p.DO
            y = solve_ivp(self.slopes, (0, duration), y, "BDF", args=(phase,), rtol=rtol, atol=rtol / 1000).y[
                :, -1
            ]
        y[AOB:17] *= 1 - 1 / 3 / p.SRT
        return y

    def emission_factor(self, y):
        return 100 * y[-1] / self.load
