"""The influent files of the benchmark plant BSM1, which a study's `series` takes as they are.

They circulate in two layouts. One has no header and 22 columns: time, the 13 states of ASM1, TSS, flow,
temperature and five columns of zeros. The other has a header, and leaves out the states that are zero.

The benchmark is described by Alex et al. (2008), "Benchmark Simulation Model no. 1 (BSM1)", Lund University.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sweepx.formulas.units import convert
from sweepx.tables.cells import name_key
from sweepx.tables.header import TableLayout, TextColumn

ALKALINITY_NOTE = "read the BSM1 influent's S_ALK of 84 as g C/m3, which is 7 mol/m3."

_ASM1 = ["S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK"]
_HEADERLESS_NAMES = ["t", *_ASM1, "TSS", "Q", "temperature"]
_ZERO_COLUMNS = 5  # that follow those
_FEWEST_ASM1_HEADINGS = 5  # for a table with a header to count as an influent
_FEWEST_INFLUENT_COLUMNS = 4  # for a series to count as meant for the whole influent
_ALKALINITY_AS_CARBON = 84  # g C/m3, which is the benchmark's 7 mol/m3
_GRAMS_PER_MOLE_OF_CARBON = 12


def recognise(layout: TableLayout) -> tuple[list[TextColumn], bool, list[str]]:
    """The table's columns, whether it has either layout, and notes for the user.

    The columns of the layout without a header come back with their names, and without the five of zeros.
    """
    columns, file = layout.columns, layout.columns[0].grid.name
    if not layout.has_header and _are_the_zero_columns(columns[len(_HEADERLESS_NAMES) :]):
        named = [
            replace(column, heading=name, name=name)
            for column, name in zip(columns, _HEADERLESS_NAMES, strict=False)
        ]
        note = f"{file}: read as a BSM1 influent, with the columns {', '.join(_HEADERLESS_NAMES)}."
        return named, True, [note]
    headings = {name_key(column.name) for column in columns}
    return columns, len(headings & set(map(name_key, _ASM1))) >= _FEWEST_ASM1_HEADINGS, []


def parameter_keys(column_key: str) -> list[str]:
    """The `name_key`s of the parameters that a column may feed, the most likely first.

    The file holds an influent, so its S_NH is a model's S_NH_in or influent_S_NH, and its Q may be Q0.
    """
    return [f"{column_key}in", f"influent{column_key}", *(["q0"] if column_key == "q" else []), column_key]


def is_alkalinity_as_carbon(column: TextColumn, values: np.ndarray) -> bool:
    """Whether this is an S_ALK that states no unit and is 84 throughout, and so is in g C/m3."""
    is_alkalinity = name_key(column.name) == "salk"
    return is_alkalinity and not column.unit and bool((values == _ALKALINITY_AS_CARBON).all())


def molar_alkalinity(as_carbon: np.ndarray, unit: str | None) -> np.ndarray:
    """Converts alkalinity from g C/m3 to `unit`, which is mol/m3 if there is none."""
    return convert(as_carbon / _GRAMS_PER_MOLE_OF_CARBON, "mol/m3", unit or "mol/m3")


def missing_parameters(
    defaults: Mapping[str, float | None], columns: Collection[str], set_by_study: Collection[str]
) -> list[str]:
    """The influent's parameters that get no value, if the `columns` of a series give most of the others.

    Such a file is meant to be the whole influent, so the rest must not fall back on the model's `defaults`.
    A parameter whose default is 0 does not count, since the layout with a header leaves those out.
    """
    influent = [
        name for name, default in defaults.items() if (name.endswith("_in") or name == "Q0") and default != 0
    ]
    if sum(name in columns for name in influent) < max(_FEWEST_INFLUENT_COLUMNS, len(influent) / 2):
        return []
    return [name for name in influent if name not in columns and name not in set_by_study]


def _are_the_zero_columns(columns: list[TextColumn]) -> bool:
    is_zero = re.compile(r"0(\.0*)?(e[-+]0+)?", re.IGNORECASE).fullmatch
    return len(columns) == _ZERO_COLUMNS and all(all(map(is_zero, column.cells)) for column in columns)
