import random
import subprocess
import sys

import numpy as np
import pytest

from sweepx.errors import InputError
from sweepx.formulas.units import convert, other_time_unit, parse_quantity, split_quantity
from sweepx.text import forget_warnings


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("mg N/L", "g N/m3", 1),
        ("mgN/l", "g N/m³", 1),
        ("mg NH4-N/L", "g N/m3", 1),
        ("mg NO₃⁻-N L⁻¹", "g N/m3", 1),
        ("mg/L as N", "g N/m3", 1),
        ("mg/L", "g COD/m3", 1),
        ("mg O2/L", "g (-COD)/m3", 1),
        ("g MLSS/L", "g TSS/m^3", 1000),
        ("kg N/m3/d", "g N/m3/d", 1000),
        ("mg N/(L·h)", "g N/m3/d", 24),
        ("mgN/L.h", "gN.m-3.d-1", 24),
        ("mg N/g VSS/h", "g N/(g VSS d)", 0.024),
        ("1/(mg/L)", "m3/kg", 1000),
        ("(cm/s)^2", "m2/s2", 1e-4),
        ("cm2/s", "m**2/d", 8.64),
        ("µm", "m", 1e-6),
        ("1/h", "1/d", 24),
        ("per hour", "d-1", 24),
        ("Days", "h", 24),
        ("min", "d", 1 / 1440),
        ("ML/d", "m3/d", 1000),
        ("mmol/L", "mol/m3", 1),
        ("%", "", 0.01),
        ("%/cycle", "-", 0.01),
        ("-", "%", 100),
        ("°C", "degC", 1),
        ("MG/L", "g N/m3", 1),
        ("MG N/L", "g N/m3", 1),
        ("UG/L", "g/m3", 1e-3),
        ("Kg/D", "g/h", 1000 / 24),
        ("M3/H", "m3/d", 24),
        ("L/S", "m3/d", 86.4),
        ("ML/G", "L/g", 1e-3),
        ("Min.", "h", 1 / 60),
        ("HRS", "d", 1 / 24),
        ("MGD", "m3/d", 3785.411784),
        ("gpm", "L/min", 3.785411784),
        ("['mg/L']", "g/m3", 1),
        ("1/°F", "1/K", 1.8),
        ("degC/h", "K/d", 24),
        ("rpm", "1/h", 60),
    ],
)
def test_factors(source, target, factor):
    assert convert(np.array([2.0]), source, target) == pytest.approx([2 * factor], rel=1e-14)


def test_round_factors_are_exact_and_temperatures_shift():
    assert convert(0.35, "mg/L", "g/m3") == parse_quantity("35 %", "") == 0.35
    assert convert(293.15, "K", "deg C") == pytest.approx(20)
    assert convert(68, "°F", "degC") == pytest.approx(20)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("g COD/m3", "g N/m3", "one counts COD, the other N"),
        ("mg NH4/L", "g N/m3", "one counts NH4"),
        ("mg/L as NO3", "g N/m3", "one counts NO3"),
        ("g VSS/L", "g TSS/m3", "one counts VSS"),
        ("g N/g COD", "g COD/g N", "one counts"),
        ("g C/m3", "mol/m3", "different things"),
        ("min", "", "to a plain number"),
        ("Mg/L", "g/m3", "write mg"),
        ("flocs/d", "1/d", "'flocs' is not known"),
        ("rad", "", "cannot read"),
        ("Mm3", "m3", "hm3 for a million"),
        ("Mmol/L", "mol/m3", "write mmol"),
        ("MG/D", "g/d", "Mgal"),
        ("m3/2h", "m3/d", "a number in it"),
        ("hs", "s", "cannot read"),
        ("g/(m3", "g/m3", "brackets"),
        ("1000 m3", "m3", "cannot read"),
        ("m" * 500, "m", "longer than"),
    ],
)
def test_refusals(source, target, message):
    with pytest.raises(InputError, match=message):
        convert(1.0, source, target)


@pytest.mark.parametrize(
    ("source", "target", "factor", "reading"),
    [
        ("ton/d", "kg/d", 907.18474, "US short ton"),
        ("gal", "L", 3.785411784, "US gallon"),
        ("ppm", "g/m3", 1, "mg/L"),
    ],
)
def test_a_unit_with_several_meanings_names_its_reading(source, target, factor, reading, capsys):
    forget_warnings()
    assert convert(1.0, source, target) == pytest.approx(factor)
    assert reading in capsys.readouterr().err


def test_a_difference_of_temperatures_takes_no_offset():
    assert parse_quantity("0.5 degC", "K", difference=True) == 0.5
    assert parse_quantity("9 °F", "degC", difference=True) == pytest.approx(5)


def test_quantities_are_told_from_formulas():
    assert parse_quantity("8 min", "d") == 8 / 1440
    assert parse_quantity("0.5 1/h", "1/d") == parse_quantity("0.5 /h", "1/d") == 12
    assert parse_quantity("1e-3", "%") == 0.001
    assert split_quantity("12h") == (12, "h")
    for formula in ["1/Y", "2 * k", "1 - f", "1 / Y", "2 if a else 3", "k", "1e3 + a", "1 -f", "11/d"]:
        assert split_quantity(formula) is None
    with pytest.raises(InputError, match="not a number"):
        parse_quantity("fast", "1/d")


def test_fuzzed_units_convert_or_are_refused():
    pieces = [*"gmLdhNC/()^-123 %°.", "mg", "COD", "degC", "K", "per", "nan", "dB", "as "]
    generator, converted = random.Random(1), 0
    for _ in range(3000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 5)))
        try:
            assert np.isfinite(convert(1.0, text, generator.choice(["g", "", "degC", "1/d"])))
            converted += 1
        except InputError:
            pass
    assert converted > 20


def test_equal_units_need_neither_pint_nor_jax():
    code = (
        "import sys; from sweepx.formulas import formula, units; units.convert(1, 'gN/m³', 'g N/m3');"
        "sys.exit('pint' in sys.modules or 'jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "spellings",
    [
        "s sec second seconds",
        "min mins minute minutes",
        "h H hr hrs hour Hours",
        "d D day days",
        "wk week weeks",
        "y yr year years",
    ],
)
def test_spellings_of_one_unit_of_time_are_the_same_unit(spellings):
    first, *_ = spellings.split()
    for spelling in spellings.split():
        assert convert(1.0, spelling, first) == 1
        assert other_time_unit(f"g N/m3/{spelling}", first) is None
        assert other_time_unit(f"g N/m3/{spelling}", "h" if first == "d" else "d") == spelling
