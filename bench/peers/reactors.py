"""Two SBRs of `configs/models/`, written again in plain arithmetic, with their stoichiometry solved by hand.

The constants are those of the model files, by name. The cycles are fixed at the files' default times.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

_MINUTE = 1 / 1440


class Step(NamedTuple):
    """A phase in which something reacts. Volumes are shares of the full tank, and times are in days."""

    duration: float
    inflow: float = 0.0
    aerated: float = 0.0


class Reactor(NamedTuple):
    """A cycle that fills, goes through `steps`, wastes solids for an SRT, settles and decants."""

    name: str
    guess: dict[str, float]
    """Every component, with its steady value at the default constants to about two digits."""
    fed: tuple[str, ...]
    solids: tuple[str, ...]
    carriers: tuple[str, ...]
    populations: tuple[str, ...]
    """Solids that are not fed, and so can wash out. `rates` gives their growth per capita."""
    inert: tuple[str, ...]
    """No rate reads these, or else they never leave their guess."""
    forgotten: tuple[str, ...]
    """These settle so fast that the end of a cycle hardly depends on their values at its start."""
    constants: Callable
    """Whatever depends on the parameters alone, so that no peer computes it at each step."""
    rates: Callable
    steps: tuple[Step, ...]
    lowest: float
    """The volume after decanting."""
    read_at: float
    """The volume at which sweepx reads the states: at the end of the last phase that takes time."""
    held: tuple[str, str] | None = None
    """A component that aeration holds, and the constant that it is held at."""

    @property
    def file(self) -> Path:
        return Path(__file__).parents[2] / "configs" / "models" / f"{self.name}.yaml"

    def among(self, names: tuple[str, ...]) -> np.ndarray:
        return np.isin(list(self.guess), names)

    def held_place(self) -> int | None:
        return None if self.held is None else list(self.guess).index(self.held[0])

    def probed(self) -> np.ndarray:
        """Which components need a column of the cycle's Jacobian that is not known beforehand."""
        return ~self.among(self.inert + self.forgotten)


def _monod(substrate, half):
    return substrate / (substrate + half)


def _intermittent_constants(p):
    warmth = {kind: getattr(p, f"th_{kind}") ** (p.T - 20) for kind in ("AOB", "NOB", "AMX", "H")}
    c = {
        f"{rate}_{kind}": getattr(p, f"{rate}_{kind}20") * factor
        for kind, factor in warmth.items()
        for rate in ("mu", "b")
    }
    return c | {
        "denitrifying_AOB": p.eta_ND / p.Y_AOB,
        "anoxic_H": p.eta_H * p.K_O2_H,
        "N_per_AOB": 1 / p.Y_AOB,
        "N_per_NOB": 1 / p.Y_NOB,
        "N_per_AMX": 1 / p.Y_AMX,
        "COD_per_H": 1 / p.Y_H - 1,
        "K_ammonium": np.exp(-6344 / (273 + p.T)),
        "K_nitrous": np.exp(-2300 / (273 + p.T)),
        "stripping": 0.9 * p.kLa,
    }


def _intermittent_rates(y, c, aerated, exp):
    o2, substrate, nh4, no2, no3, n2o, _, carbon, cations, ph, x_aob, x_nob, x_amx, x_h, _ = y
    h = exp(-2.302585092994046 * ph)
    ammonia, acid = nh4 * c.K_ammonium / (h + c.K_ammonium), no2 * _monod(h, c.K_nitrous)
    carbonate = carbon / (h * (h + 10**-6.38) + 10**-16.76)
    charge = (
        cations
        + (nh4 - ammonia - no2 + acid - no3) * (1 / 14)
        + 1000 * (h - 10**-14.17 / h)
        - carbonate * (h * 10**-6.38 + 2 * 10**-16.76)
    )
    has_ammonium = _monod(nh4, 0.01)
    oxidising = c.mu_AOB * _monod(ammonia, c.K_NH3_AOB) * _monod(o2, c.K_O2_AOB)
    mu_aob = oxidising * c.KI_FNA_AOB * _monod(carbon, c.K_IC_AOB) / (acid + c.KI_FNA_AOB)
    mu_nob = c.mu_NOB * _monod(no2, c.K_NO2_NOB) * _monod(o2, c.K_O2_NOB) * has_ammonium
    mu_nob = mu_nob * c.KI_FA_NOB / (ammonia + c.KI_FA_NOB) * c.KI_FNA_NOB / (acid + c.KI_FNA_NOB)
    mu_amx = c.mu_AMX * _monod(nh4, c.K_NH4_AMX) * _monod(no2, c.K_NO2_AMX) * c.KI_O2_AMX / (o2 + c.KI_O2_AMX)
    feeding = c.mu_H * _monod(substrate, c.K_S) * has_ammonium / (o2 + c.K_O2_H)
    acceptors = _monod(no3, c.K_NOx_H), _monod(no2, c.K_NOx_H), _monod(n2o, c.K_N2O_H)
    mu_h = feeding * (o2 + c.anoxic_H * (acceptors[0] + acceptors[1] + acceptors[2]))

    aob, nob, amx, heterotrophs = mu_aob * x_aob, mu_nob * x_nob, mu_amx * x_amx, mu_h * x_h
    to_n2o = c.denitrifying_AOB * oxidising * x_aob * _monod(no2, c.K_NO2_ND) * c.KI_O2_ND / (o2 + c.KI_O2_ND)
    by_aob, by_nob, by_amx = c.N_per_AOB * aob, c.N_per_NOB * nob, c.N_per_AMX * amx
    respiring = c.COD_per_H * (feeding * x_h)
    # A gram of nitrogen takes up 16/14 g of COD in each of the first two reductions, and 8/14 in the last.
    reducing = 14 / 16 * (c.anoxic_H * respiring)
    from_no3, from_no2, from_n2o = (
        reducing * acceptors[0],
        reducing * acceptors[1],
        2 * reducing * acceptors[2],
    )
    decay = c.b_AOB * x_aob + c.b_NOB * x_nob + c.b_AMX * x_amx + c.b_H * x_h
    inert, grown = c.f_I * decay, aob + nob + amx + heterotrophs
    burnt = c.COD_per_H * heterotrophs
    return [
        (1 - aerated) * (aob + nob - 48 / 14 * by_aob - 16 / 14 * (by_nob + to_n2o) - respiring * o2),
        decay - inert - heterotrophs - burnt,
        0.07 * (decay - grown) - 0.02 * inert - by_aob - by_amx - to_n2o,
        by_aob - by_nob - by_amx - 14 / 16 * amx - to_n2o + from_no3 - from_no2,
        by_nob + 14 / 16 * amx - from_no3,
        2 * to_n2o + from_no2 - from_n2o - aerated * (c.stripping * n2o),
        2 * by_amx + from_n2o,
        (burnt - aob - nob - amx) * (1 / 32) + aerated * (c.stripping * (0.016 - carbonate * h * h)),
        0.0,
        1e5 * charge,
        mu_aob - c.b_AOB,
        mu_nob - c.b_NOB,
        mu_amx - c.b_AMX,
        mu_h - c.b_H,
        inert,
    ]


def _asm1_constants(p):
    return {
        "COD_per_H": 1 / p.YH - 1,
        "N_per_A": 1 / p.YA,
        "N_released": p.iXB - p.fP * p.iXP,
    }


def _asm1_rates(y, c, aerated, _exp):
    _, substrate, _, slow, x_h, x_a, _, o2, nox, nh4, organic, bound, _ = y
    oxic = _monod(o2, c.KOH)
    anoxic = (1 - oxic) * _monod(nox, c.KNO)
    feeding = c.muH * _monod(substrate, c.KS) * x_h
    on_oxygen, on_nitrate = feeding * oxic, c.etag * (feeding * anoxic)
    mu_a = c.muA * _monod(nh4, c.KNH) * _monod(o2, c.KOA)
    heterotrophs, autotrophs = on_oxygen + on_nitrate, mu_a * x_a
    nitrified, denitrified = c.N_per_A * autotrophs, c.COD_per_H * on_nitrate * (1 / 2.86)
    decay, ammonified = c.bH * x_h + c.bA * x_a, c.ka * (organic * x_h)
    hydrolysis = c.kh * (oxic + c.etah * anoxic) * x_h / (c.KX * x_h + slow)
    ammonium, nitrate = ammonified - c.iXB * (heterotrophs + autotrophs) - nitrified, nitrified - denitrified
    return [
        0.0,
        hydrolysis * slow - heterotrophs - c.COD_per_H * heterotrophs,
        0.0,
        decay - c.fP * decay - hydrolysis * slow,
        heterotrophs - c.bH * x_h,
        mu_a - c.bA,
        c.fP * decay,
        autotrophs - 4.57 * nitrified - c.COD_per_H * on_oxygen + aerated * (c.kLa * (8 - o2)),
        nitrate,
        ammonium,
        hydrolysis * bound - ammonified,
        c.N_released * decay - hydrolysis * bound,
        (ammonium - nitrate) * (1 / 14),
    ]


INTERMITTENT = Reactor(
    name="intermittent_sbr",
    guess={"S_O2": 0.2, "S_S": 0.23, "S_NH4": 0.1, "S_NO2": 0.002, "S_NO3": 0.8, "S_N2O": 1e-4, "S_N2": 43}
    | {"S_IC": 2.3, "S_cat": 2.3, "pH": 7.8, "X_AOB": 52, "X_NOB": 0, "X_AMX": 4100, "X_H": 230, "X_I": 50},
    fed=("S_S", "S_NH4", "S_IC", "S_cat", "pH"),
    solids=("X_AOB", "X_NOB", "X_AMX", "X_H", "X_I"),
    carriers=("X_AMX",),
    populations=("X_AOB", "X_NOB", "X_AMX", "X_H"),
    inert=("S_N2", "S_cat", "X_I"),
    forgotten=("S_O2", "S_S", "S_NO2", "S_N2O", "pH"),
    constants=_intermittent_constants,
    rates=_intermittent_rates,
    steps=(Step(10 * _MINUTE, inflow=72.0), *[Step(20 * _MINUTE, aerated=1.0), Step(10 * _MINUTE)] * 10),
    lowest=0.5,
    read_at=1.0,
    held=("S_O2", "DO"),
)
ASM1 = Reactor(
    name="asm1_sbr",
    guess={"SI": 30, "SS": 0.56, "XI": 1900, "XS": 40, "XBH": 3300, "XBA": 230, "XP": 990, "SO": 6.8}
    | {"SNO": 15, "SNH": 0.07, "SND": 0.53, "XND": 3.2, "SALK": 3.7},
    fed=("SI", "SS", "XI", "XS", "XBH", "SNH", "SND", "XND", "SALK"),
    solids=("XI", "XS", "XBH", "XBA", "XP", "XND"),
    carriers=(),
    populations=("XBA",),
    inert=("SI", "XI", "XP", "SALK"),
    forgotten=("SS", "SO", "SND"),
    constants=_asm1_constants,
    rates=_asm1_rates,
    steps=(Step(30 * _MINUTE, inflow=19.2), *[Step(30 * _MINUTE), Step(60 * _MINUTE, aerated=1.0)] * 3),
    lowest=0.6,
    read_at=0.6,
)
REACTORS = {reactor.name: reactor for reactor in (INTERMITTENT, ASM1)}
