# Activated Sludge Model no. 1, with the constants that BSM1 gives it at 15 °C.
# Use it with `include: asm1`. The rounded 2.86 and 4.57 are the benchmark's.
parameters:
  YH: {value: 0.67, unit: g COD/g COD, min: 0.01, max: 1, description: Yield of heterotrophs, source: BSM1}
  YA: {value: 0.24, unit: g COD/g N, min: 0.01, max: 4.57, description: Yield of autotrophs, source: BSM1}
  fP: {value: 0.08, min: 0, max: 1, description: Share of decayed biomass that is inert, source: BSM1}
  iXB: {value: 0.08, unit: g N/g COD, min: 0, description: N in biomass, source: BSM1}
  iXP: {value: 0.06, unit: g N/g COD, min: 0, description: N in inert solids, source: BSM1}
  muH: {value: 4, unit: 1/d, min: 0, description: Maximum growth rate of heterotrophs, source: BSM1}
  KS: {value: 10, unit: g COD/m3, min: 0, description: Half-saturation for substrate, source: BSM1}
  KOH: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation of heterotrophs for oxygen, source: BSM1}
  KNO: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation for nitrate, source: BSM1}
  bH: {value: 0.3, unit: 1/d, min: 0, description: Decay rate of heterotrophs, source: BSM1}
  etag: {value: 0.8, min: 0, description: Anoxic over aerobic growth, source: BSM1}
  etah: {value: 0.8, min: 0, description: Anoxic over aerobic hydrolysis, source: BSM1}
  kh: {value: 3, unit: 1/d, min: 0, description: Maximum hydrolysis rate, source: BSM1}
  KX: {value: 0.1, unit: g COD/g COD, min: 0, description: Half-saturation for hydrolysis, source: BSM1}
  muA: {value: 0.5, unit: 1/d, min: 0, description: Maximum growth rate of autotrophs, source: BSM1}
  KNH: {value: 1, unit: g N/m3, min: 0, description: Half-saturation for ammonium, source: BSM1}
  bA: {value: 0.05, unit: 1/d, min: 0, description: Decay rate of autotrophs, source: BSM1}
  KOA: {value: 0.4, unit: g O2/m3, min: 0, description: Half-saturation of autotrophs for oxygen, source: BSM1}
  ka: {value: 0.05, unit: m3/g COD/d, min: 0, description: Ammonification rate, source: BSM1}

derived:
  TSS:
    formula: 0.75 * (XI + XS + XBH + XBA + XP)
    unit: g/m3
    description: Suspended solids
  COD:
    formula: SI + SS + XI + XS + XBH + XBA + XP
    unit: g COD/m3
    description: Chemical oxygen demand
  BOD5:
    formula: 0.25 * (SS + XS + (1 - fP) * (XBH + XBA))
    unit: g O2/m3
    description: Five-day biochemical oxygen demand, as BSM1 counts it in an effluent
  TKN:
    formula: SNH + SND + XND + iXB * (XBH + XBA) + iXP * (XP + XI)
    unit: g N/m3
    description: Kjeldahl nitrogen
  TN:
    formula: TKN + SNO
    unit: g N/m3
    description: Total nitrogen

# The initial values are those of a working sludge, with plenty of nitrifiers.
# ASM1 has no dinitrogen, so anoxic growth leaves COD and N unbalanced by what that gas carries off.
components:
  SI: {unit: g COD/m3, initial: 30, composition: {COD: 1}, description: Soluble inert matter}
  SS: {unit: g COD/m3, initial: 2, composition: {COD: 1}, description: Readily degradable substrate}
  XI: {unit: g COD/m3, initial: 1000, composition: {COD: 1, N: iXP}, particulate: true, description: Inert solids}
  XS: {unit: g COD/m3, initial: 100, composition: {COD: 1}, particulate: true, description: Slowly degradable substrate}
  XBH: {unit: g COD/m3, initial: 2500, composition: {COD: 1, N: iXB}, particulate: true, description: Heterotrophs}
  XBA: {unit: g COD/m3, initial: 200, composition: {COD: 1, N: iXB}, particulate: true, population: true, description: Autotrophs}
  XP: {unit: g COD/m3, initial: 500, composition: {COD: 1, N: iXP}, particulate: true, description: Inert products of decay}
  SO: {unit: g O2/m3, initial: 1, composition: {COD: -1}, description: Dissolved oxygen}
  SNO: {unit: g N/m3, initial: 5, composition: {COD: -4.57, N: 1, charge: -1/14}, description: Nitrate and nitrite}
  SNH: {unit: g N/m3, initial: 5, composition: {N: 1, charge: 1/14}, description: Ammonium}
  SND: {unit: g N/m3, initial: 1, composition: {N: 1}, description: Soluble organic nitrogen}
  XND: {unit: g N/m3, initial: 5, composition: {N: 1}, particulate: true, description: Particulate organic nitrogen}
  SALK: {unit: mol/m3, initial: 5, composition: {charge: -1}, description: Alkalinity}

# As published, growth is limited by neither ammonium nor alkalinity, and the N2 that it makes has no column.
processes:
  aerobic_growth:
    as_published: true
    rate: muH * monod(SS, KS) * monod(SO, KOH) * XBH
    stoichiometry: {SS: -1/YH, XBH: 1, SO: -(1 - YH)/YH, SNH: -iXB, SALK: -iXB/14}
  anoxic_growth:
    as_published: true
    rate: muH * monod(SS, KS) * etag * (1 - monod(SO, KOH)) * monod(SNO, KNO) * XBH
    stoichiometry:
      SS: -1/YH
      XBH: 1
      SNO: -(1 - YH)/(2.86 * YH)
      SNH: -iXB
      SALK: ((1 - YH)/(2.86 * YH) - iXB)/14
  nitrification:
    as_published: true
    rate: muA * monod(SNH, KNH) * monod(SO, KOA) * XBA
    stoichiometry: {XBA: 1, SO: -(4.57 - YA)/YA, SNO: 1/YA, SNH: -iXB - 1/YA, SALK: -(iXB + 2/YA)/14}
  heterotroph_decay:
    rate: bH * XBH
    stoichiometry: {XBH: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}
  autotroph_decay:
    rate: bA * XBA
    stoichiometry: {XBA: -1, XS: 1 - fP, XP: fP, XND: iXB - fP * iXP}
  ammonification:
    rate: ka * SND * XBH
    stoichiometry: {SND: -1, SNH: 1, SALK: 1/14}
  hydrolysis:
    rate: kh * (monod(SO, KOH) + etah * (1 - monod(SO, KOH)) * monod(SNO, KNO)) * XBH / (KX * XBH + XS + 1e-30) * XS
    stoichiometry: {XS: -1, SS: 1}
  nitrogen_hydrolysis:
    rate: kh * (monod(SO, KOH) + etah * (1 - monod(SO, KOH)) * monod(SNO, KNO)) * XBH / (KX * XBH + XS + 1e-30) * XND
    stoichiometry: {XND: -1, SND: 1}
