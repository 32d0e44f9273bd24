"""The two interfaces of BSM2, between the matrices `asm1` and `adm1`.

Their contents of nitrogen are the benchmark's defaults, and do not follow the matrices' parameters: 0.098 g/g
COD in protein, 0.08 in biomass, 0.06 in inert matter and 0.0376 in composites.
"""

from dataclasses import dataclass

from sweepx.modelling.gujer.terms import Value, listed, mistake
from sweepx.modelling.plant.units.base import PlantSection
from sweepx.modelling.plant.units.interface import BaseInterface

# In g/m3. Each step sees what those before it have left.
_TO_DIGESTER = {
    "charge": "(SNH - SNO) / 14000 - SALK / 1000",
    # Oxygen and nitrate use up substrate, and then biomass.
    "demand": "SO + SNO * 40 / 14",
    "soluble": "max(SS - demand, 0)",
    "slow": "max(XS - max(demand - SS, 0), 0)",
    "biomass": "max(XBH + XBA - max(demand - SS - XS, 0), 0)",
    # Organic nitrogen makes amino acids and protein, as far as it lasts.
    "amino": "min(soluble, SND / 0.098)",
    "protein_of_slow": "min(slow, XND / 0.098)",
    "degradable": "share_degradable * biomass",
    "bound_N": "XND - 0.098 * protein_of_slow + 0.08 * biomass - 0.06 * (biomass - degradable)",
    "protein_of_biomass": "min(degradable, bound_N / 0.098)",
    "slow_left": "slow - protein_of_slow",
    "biomass_left": "degradable - protein_of_biomass",
    "lipid": "lipid_in_slow * slow_left + lipid_in_biomass * biomass_left",
    # The digester's soluble inert matter holds nitrogen, and that of ASM1 none.
    "free_N": "SNH + 0.08 * (XBH + XBA - biomass) + SND - 0.098 * (amino + protein_of_biomass) + bound_N",
    "inert": "min(SI, free_N / 0.06)",
    "ammonia": "(free_N - 0.06 * inert) / 14000",
    # The benchmark has this sign of `charge`, which does not keep the feed neutral. Its results depend on it.
    "cations": "charge + hydroxide - protons",
}
_IN_DIGESTER = {
    "S_su": "(soluble - amino + SI - inert) / 1000",
    "S_aa": "amino / 1000",
    "S_I": "inert / 1000",
    "X_pr": "(protein_of_slow + protein_of_biomass) / 1000",
    "X_li": "lipid / 1000",
    "X_ch": "(slow_left + biomass_left - lipid) / 1000",
    "X_I": "(XI + XP + biomass - degradable) / 1000",
    "S_IN": "ammonia",
    "S_IC": "((1 - share_free_ammonia) * ammonia - charge) / share_bicarbonate",
    "S_cat": "max(cations, 0)",
    "S_an": "max(-cations, 0)",
}
_FROM_DIGESTER = {
    "biomass": "1000 * (X_su + X_aa + X_fa + X_c4 + X_pro + X_ac + X_h2)",
    "degradable": "share_degradable * biomass",
    "debris": "biomass - degradable",
    "ammonium": "14000 * S_IN + 0.08 * biomass - 0.06 * debris - 0.0376 * degradable + 60 * S_I",
    "anions": "S_hco3 + S_ac_ion / 64 + S_pro_ion / 112 + S_bu_ion / 160 + S_va_ion / 208",
}
_IN_SLUDGE = {
    "SI": "1000 * S_I",
    "SS": "1000 * (S_su + S_aa + S_fa + S_va + S_bu + S_pro + S_ac)",
    "XI": "1000 * X_I",
    "XS": "1000 * (X_c + X_ch + X_pr + X_li) + degradable",
    "XP": "debris",
    "SND": "98 * S_aa",
    "XND": "0.0376 * (1000 * X_c + degradable) + 98 * X_pr",
    "SNH": "ammonium",
    "SALK": "ammonium / 14 + 1000 * (anions - S_nh4)",
}


@dataclass(kw_only=True)
class ToDigester(BaseInterface):
    """ASM1 to ADM1, at the pH of the tank `digester`. It loses the nitrate, and the COD that this takes."""

    digester: str
    frxs: Value = 0.68
    frlixs: Value = 0.7
    frlibac: Value = 0.4

    def declare(self, section: PlantSection) -> None:
        _require_matrices(self, section, "XBH", "S_aa")
        tanks = [name.removesuffix("_q_gas") for name in section.plant.signals if name.endswith("_q_gas")]
        listed(str(self.digester), tanks, f"'{self.name}'", "digester")
        shares = {"share_degradable": "frxs", "lipid_in_slow": "frlixs", "lipid_in_biomass": "frlibac"}
        read = {
            "protons": "S_H",
            "hydroxide": "S_OH",
            "share_free_ammonia": "b_IN",
            "share_bicarbonate": "b_co2",
        }
        steps = {name: _share(self, section, key) for name, key in shares.items()}
        steps |= {name: f"{self.digester}_{value}" for name, value in read.items()}
        self._read(section, steps | _TO_DIGESTER, _IN_DIGESTER)


@dataclass(kw_only=True)
class FromDigester(BaseInterface):
    """ADM1 to ASM1. It loses the dissolved hydrogen and methane."""

    frxs: Value = 0.79

    def declare(self, section: PlantSection) -> None:
        _require_matrices(self, section, "S_aa", "XBH")
        self._read(section, {"share_degradable": _share(self, section, "frxs")} | _FROM_DIGESTER, _IN_SLUDGE)


def _share(unit: BaseInterface, section: PlantSection, key: str) -> str:
    return section.builder.setting(getattr(unit, key), f"`{key}` of '{unit.name}'", "", "fraction").text


def _require_matrices(unit: BaseInterface, section: PlantSection, entering: str, leaving: str) -> None:
    """Each matrix is known by one of its components."""
    names, target = {"XBH": "asm1", "S_aa": "adm1"}, section.plant.sections[unit.to]
    if entering not in section.builder.matrix.components or leaving not in target.builder.matrix.components:
        raise mistake(
            f"'{unit.name}' leads from {names[entering]} to {names[leaving]}, and its inlet or its `to` is "
            "another matrix. Write a unit of the type `interface` for those.",
            unit.name,
        )


TYPES = {"asm1_to_adm1": ToDigester, "adm1_to_asm1": FromDigester}
