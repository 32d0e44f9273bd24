# ASM1 with the corrections for temperature of BSM2. Use it with `include: asm1_temperature`.
# The constants keep their names and are those at 15 degC. Each ratio stays fixed when its constant is varied.
include: asm1

parameters:
  temperature: {value: 15, unit: degC, description: Temperature of the water}
  r_muH: {value: 4/3, min: 0, description: muH at 15 degC over that at 10 degC, source: BSM2}
  r_bH: {value: 0.3/0.2, min: 0, description: bH at 15 degC over that at 10 degC, source: BSM2}
  r_muA: {value: 0.5/0.3, min: 0, description: muA at 15 degC over that at 10 degC, source: BSM2}
  r_bA: {value: 0.05/0.03, min: 0, description: bA at 15 degC over that at 10 degC, source: BSM2}
  r_kh: {value: 3/2.5, min: 0, description: kh at 15 degC over that at 10 degC, source: BSM2}
  r_ka: {value: 0.05/0.04, min: 0, description: ka at 15 degC over that at 10 degC, source: BSM2}
  theta_kLa: {value: 1.024, min: 0, description: Factor on the oxygen transfer per degree, source: BSM2}

derived:
  muH_T: {formula: muH * r_muH^((temperature - 15) / 5), unit: 1/d, description: muH at the temperature}
  bH_T: {formula: bH * r_bH^((temperature - 15) / 5), unit: 1/d, description: bH at the temperature}
  muA_T: {formula: muA * r_muA^((temperature - 15) / 5), unit: 1/d, description: muA at the temperature}
  bA_T: {formula: bA * r_bA^((temperature - 15) / 5), unit: 1/d, description: bA at the temperature}
  kh_T: {formula: kh * r_kh^((temperature - 15) / 5), unit: 1/d, description: kh at the temperature}
  ka_T: {formula: ka * r_ka^((temperature - 15) / 5), unit: m3/g COD/d, description: ka at the temperature}
  # For the reactor: `aeration: {SO: {kLa: 240 * kLa_factor, saturation: 8 * saturation_factor}}`.
  kLa_factor:
    formula: theta_kLa^(temperature - 15)
    description: Oxygen transfer over that at 15 degC
  saturation_factor:
    formula: exp(8747.55 * (1 / (temperature + 273.15) - 1 / 288.15)) * ((temperature + 273.15) / 288.15)^24.4526
    description: Oxygen at saturation over that at 15 degC

# The rows of `asm1`, each with its corrected constant.
processes:
  aerobic_growth:
    as_published: true
    rate: muH_T * monod(SS, KS) * monod(SO, KOH) * XBH
    stoichiometry: {SS: -1/YH, XBH: 1, SO: -(1 - YH)/YH, SNH: -iXB, SALK: -iXB/14}
  anoxic_growth:
    as_published: true
    rate: muH_T * monod(SS, KS) * etag * (1 - monod(SO, KOH)) * monod(SNO, KNO) * XBH
    stoichiometry:
      SS: -1/YH
      XBH: 1
      SNO: -(1 - YH)/(2.86 * YH)
      SNH: -iXB
      SALK: ((1 - YH)/(2.86 * YH) - iXB)/14
  nitrification:
    as_published: true
    rate: muA_T * monod(SNH, KNH) * monod(SO, KOA) * XBA
    stoichiometry: {XBA: 1, SO: -(4.57 - YA)/YA, SNO: 1/YA, SNH: -iXB - 1/YA, SALK: -(iXB + 2/YA)/14}
  heterotroph_decay:
    rate: bH_T * XBH
    stoichiometry: {XBH: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}
  autotroph_decay:
    rate: bA_T * XBA
    stoichiometry: {XBA: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}
  ammonification:
    rate: ka_T * SND * XBH
    stoichiometry: {SND: -1, SNH: 1, SALK: 1/14}
  hydrolysis:
    rate: kh_T * (monod(SO, KOH) + etah * (1 - monod(SO, KOH)) * monod(SNO, KNO)) * XBH / (KX * XBH + XS + 1e-30) * XS
    stoichiometry: {XS: -1, SS: 1}
  nitrogen_hydrolysis:
    rate: kh_T * (monod(SO, KOH) + etah * (1 - monod(SO, KOH)) * monod(SNO, KNO)) * XBH / (KX * XBH + XS + 1e-30) * XND
    stoichiometry: {XND: -1, SND: 1}
