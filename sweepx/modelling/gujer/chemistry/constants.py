"""The built-in acids and gases, and how their constants change with temperature and ionic strength.

The manual's page "pH and off-gas" gives the source and the standing of each number.
"""

import math
from typing import Any, NamedTuple

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer.terms import array_module

GAS_CONSTANT = 8.314462  # J/mol/K
ZERO_CELSIUS = 273.15  # K
_STANDARD = 298.15  # K
_DAVIES_LIMIT = 0.5  # mol/L: the ionic strength up to which the equation holds


class Dissociation(NamedTuple):
    """The loss of one proton."""

    pK: Any  # at 25 degC and an ionic strength of 0
    enthalpy: Any = 0.0  # J/mol
    heat_capacity: float = 0.0  # J/mol/K


class Basis(NamedTuple):
    """What a mass is counted as, such as N, and how many grams of it a mole of the substance has."""

    name: str
    grams: float
    atoms: int = 1  # of that element in a molecule


class KnownAcid(NamedTuple):
    steps: tuple[Dissociation, ...]
    charge: int  # of the form with the most protons
    reference: int  # the charge of the form that adds nothing to the alkalinity
    basis: Basis
    forms: tuple[str | None, ...]  # the names of those that formulas can read


class KnownGas(NamedTuple):
    solubility: float  # Henry's constant at 25 degC, in mol/m3/Pa
    slope: float  # of its logarithm over 1/T, in K
    diffusivity: float  # m2/d
    basis: Basis
    pressure: float = 0.0  # in the air that is blown in, in Pa


_PER_DAY = 1e-9 * 86400  # Turns the usual 1e-9 m2/s into m2/d.
_C, _N = Basis("C", 12), Basis("N", 14)

WATER = Dissociation(13.995, 56390, -190)
ACIDS = {
    "carbonate": KnownAcid(
        (Dissociation(6.352, 9280, -370), Dissociation(10.329, 14930, -291)), 0, 0, _C, ("CO2", "HCO3", None)
    ),
    "ammonia": KnownAcid((Dissociation(9.244, 52200),), 1, 1, _N, (None, "FA")),
    "nitrite": KnownAcid((Dissociation(3.350, 19120),), 0, -1, _N, ("FNA", None)),
    "phosphate": KnownAcid(
        (Dissociation(2.148, -7900), Dissociation(7.198, 3000), Dissociation(12.375, 15000)),
        0,
        -1,
        Basis("P", 31),
        (None,) * 4,
    ),
    "acetate": KnownAcid((Dissociation(4.757, -410),), 0, -1, Basis("COD", 64), (None, None)),
}
ALKALINITY = Basis("CaCO3", 50)
OXYGEN_DIFFUSIVITY = 2.12 * _PER_DAY
GASES = {
    "CO2": KnownGas(3.4e-4, 2300, 1.92 * _PER_DAY, _C, 42),
    "N2O": KnownGas(2.4e-4, 2600, 1.77 * _PER_DAY, Basis("N", 28, 2)),
    "NO": KnownGas(1.9e-5, 1600, 2.2 * _PER_DAY, _N),
    "NH3": KnownGas(0.59, 4200, 2.28 * _PER_DAY, _N),
}
ACID_OF_GAS = {"CO2": "carbonate", "NH3": "ammonia"}


def log_constant(step: Dissociation, celsius: Any) -> Any:
    """The natural logarithm of the acidity constant, by van 't Hoff's equation with a heat capacity."""
    kelvin = celsius + ZERO_CELSIUS
    heat = step.enthalpy * (1 / kelvin - 1 / _STANDARD)
    if step.heat_capacity:
        ratio = kelvin / _STANDARD
        heat = heat - step.heat_capacity * (1 / ratio - 1 + array_module(ratio).log(ratio))
    return -math.log(10) * step.pK - heat / GAS_CONSTANT


def log_activity(ionic_strength: Any, celsius: Any) -> Any:
    """The natural logarithm of a singly charged ion's activity coefficient, by Davies's equation."""
    xp = array_module(ionic_strength, celsius)
    with continuous():
        strength = xp.where(ionic_strength > _DAVIES_LIMIT, _DAVIES_LIMIT, ionic_strength)
        # The root's slope is infinite at 0, which would spoil every derivative of an ideal solution.
        root = xp.where(strength == 0, 0.0, xp.sqrt(xp.where(strength == 0, 1.0, strength)))
    slope = 0.4913 + 6.08e-4 * celsius + 5.95e-6 * celsius**2
    return -math.log(10) * slope * (root / (1 + root) - 0.3 * strength)


def henry(solubility: Any, slope: Any, celsius: Any) -> Any:
    """Henry's constant at this temperature, in the unit of `solubility`."""
    exponent = slope * (1 / (celsius + ZERO_CELSIUS) - 1 / _STANDARD)
    return solubility * array_module(exponent).exp(exponent)


def oxygen_saturation(celsius: Any) -> Any:
    """In g/m3, for fresh water under moist air at 1 atm: the equation of Benson and Krause."""
    x = 1 / (celsius + ZERO_CELSIUS)
    exponent = -139.34411 + x * (1.575701e5 + x * (-6.642308e7 + x * (1.2438e10 - x * 8.621949e11)))
    return array_module(exponent).exp(exponent)
