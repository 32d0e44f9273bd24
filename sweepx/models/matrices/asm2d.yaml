# Activated Sludge Model no. 2d at 20 degC, as the benchmark group implements it. Use it with `include: asm2d`.
description: Removal of carbon, nitrogen and phosphorus, with PAO that denitrify and precipitation by iron

parameters:
  # Contents
  iN_SI: {value: 0.01, unit: g N/g COD, min: 0, description: N in soluble inert matter, source: ASM2d}
  iN_SF: {value: 0.03, unit: g N/g COD, min: 0, description: N in fermentable substrate, source: ASM2d}
  iN_XI: {value: 0.02, unit: g N/g COD, min: 0, description: N in inert solids, source: ASM2d}
  iN_XS: {value: 0.04, unit: g N/g COD, min: 0, description: N in slowly degradable substrate, source: ASM2d}
  iN_BM: {value: 0.07, unit: g N/g COD, min: 0, description: N in biomass, source: ASM2d}
  iP_SI: {value: 0, unit: g P/g COD, min: 0, description: P in soluble inert matter, source: ASM2d}
  iP_SF: {value: 0.01, unit: g P/g COD, min: 0, description: P in fermentable substrate, source: ASM2d}
  iP_XI: {value: 0.01, unit: g P/g COD, min: 0, description: P in inert solids, source: ASM2d}
  iP_XS: {value: 0.01, unit: g P/g COD, min: 0, description: P in slowly degradable substrate, source: ASM2d}
  iP_BM: {value: 0.02, unit: g P/g COD, min: 0, description: P in biomass, source: ASM2d}
  iTSS_XI: {value: 0.75, unit: g TSS/g COD, min: 0, description: Solids in inert solids, source: ASM2d}
  iTSS_XS: {value: 0.75, unit: g TSS/g COD, min: 0, description: Solids in slowly degradable substrate, source: ASM2d}
  iTSS_BM: {value: 0.9, unit: g TSS/g COD, min: 0, description: Solids in biomass, source: ASM2d}
  # Yields
  f_SI: {value: 0, min: 0, max: 1, description: Share of hydrolysed matter that is inert, source: ASM2d}
  f_XI: {value: 0.1, min: 0, max: 1, description: Share of lysed biomass that is inert, source: ASM2d}
  Y_H: {value: 0.625, unit: g COD/g COD, min: 0.01, max: 1, description: Yield of heterotrophs, source: ASM2d}
  Y_PAO: {value: 0.625, unit: g COD/g COD, min: 0.01, max: 1, description: Yield of PAO on PHA, source: ASM2d}
  Y_PO4: {value: 0.4, unit: g P/g COD, min: 0, description: Phosphate released per PHA stored, source: ASM2d}
  Y_PHA: {value: 0.2, unit: g COD/g P, min: 0, description: PHA used per polyphosphate stored, source: ASM2d}
  Y_A: {value: 0.24, unit: g COD/g N, min: 0.01, description: Yield of autotrophs, source: ASM2d}
  # Hydrolysis
  K_h: {value: 3, unit: 1/d, min: 0, description: Maximum hydrolysis rate, source: ASM2d}
  eta_NO3: {value: 0.6, min: 0, description: Anoxic over aerobic hydrolysis, source: ASM2d}
  eta_fe: {value: 0.4, min: 0, description: Anaerobic over aerobic hydrolysis, source: ASM2d}
  K_O2: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation of hydrolysis for oxygen, source: ASM2d}
  K_NO3: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation of hydrolysis for nitrate, source: ASM2d}
  K_X: {value: 0.1, unit: g COD/g COD, min: 0, description: Half-saturation of hydrolysis for its substrate, source: ASM2d}
  # Heterotrophs
  mu_H: {value: 6, unit: 1/d, min: 0, description: Maximum growth rate of heterotrophs, source: ASM2d}
  q_fe: {value: 3, unit: 1/d, min: 0, description: Maximum fermentation rate, source: ASM2d}
  b_H: {value: 0.4, unit: 1/d, min: 0, description: Lysis rate of heterotrophs, source: ASM2d}
  eta_NO3_H: {value: 0.8, min: 0, description: Anoxic over aerobic growth of heterotrophs, source: ASM2d}
  K_O2_H: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation of heterotrophs for oxygen, source: ASM2d}
  K_F: {value: 4, unit: g COD/m3, min: 0, description: Half-saturation of growth for fermentable substrate, source: ASM2d}
  K_fe: {value: 4, unit: g COD/m3, min: 0, description: Half-saturation of fermentation, source: ASM2d}
  K_A_H: {value: 4, unit: g COD/m3, min: 0, description: Half-saturation of heterotrophs for acetate, source: ASM2d}
  K_NO3_H: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation of heterotrophs for nitrate, source: ASM2d}
  K_NH4_H: {value: 0.05, unit: g N/m3, min: 0, description: Half-saturation of heterotrophs for ammonium, source: ASM2d}
  K_P_H: {value: 0.01, unit: g P/m3, min: 0, description: Half-saturation of heterotrophs for phosphate, source: ASM2d}
  K_ALK_H: {value: 0.1, unit: mol/m3, min: 0, description: Half-saturation of heterotrophs for alkalinity, source: ASM2d}
  # Phosphorus-accumulating organisms
  q_PHA: {value: 3, unit: 1/d, min: 0, description: Maximum rate of storing PHA, source: ASM2d}
  q_PP: {value: 1.5, unit: g P/g COD/d, min: 0, description: Maximum rate of storing polyphosphate, source: ASM2d}
  mu_PAO: {value: 1, unit: 1/d, min: 0, description: Maximum growth rate of PAO, source: ASM2d}
  b_PAO: {value: 0.2, unit: 1/d, min: 0, description: Lysis rate of PAO, source: ASM2d}
  b_PP: {value: 0.2, unit: 1/d, min: 0, description: Lysis rate of polyphosphate, source: ASM2d}
  b_PHA: {value: 0.2, unit: 1/d, min: 0, description: Lysis rate of PHA, source: ASM2d}
  eta_NO3_PAO: {value: 0.6, min: 0, description: Anoxic over aerobic activity of PAO, source: ASM2d}
  K_O2_PAO: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation of PAO for oxygen, source: ASM2d}
  K_NO3_PAO: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation of PAO for nitrate, source: ASM2d}
  K_A_PAO: {value: 4, unit: g COD/m3, min: 0, description: Half-saturation of PAO for acetate, source: ASM2d}
  K_NH4_PAO: {value: 0.05, unit: g N/m3, min: 0, description: Half-saturation of PAO for ammonium, source: ASM2d}
  K_PS: {value: 0.2, unit: g P/m3, min: 0, description: Half-saturation of storage for phosphate, source: ASM2d}
  K_P_PAO: {value: 0.01, unit: g P/m3, min: 0, description: Half-saturation of the growth of PAO for phosphate, source: ASM2d}
  K_ALK_PAO: {value: 0.1, unit: mol/m3, min: 0, description: Half-saturation of PAO for alkalinity, source: ASM2d}
  K_PP: {value: 0.01, unit: g P/g COD, min: 0, description: Half-saturation for polyphosphate, source: ASM2d}
  K_MAX: {value: 0.34, unit: g P/g COD, min: 0, description: Most polyphosphate that PAO hold, source: ASM2d}
  K_IPP: {value: 0.02, unit: g P/g COD, min: 0, description: Inhibition of storage near that limit, source: ASM2d}
  K_PHA: {value: 0.01, unit: g COD/g COD, min: 0, description: Half-saturation for PHA, source: ASM2d}
  # Nitrifiers
  mu_AUT: {value: 1, unit: 1/d, min: 0, description: Maximum growth rate of autotrophs, source: ASM2d}
  b_AUT: {value: 0.15, unit: 1/d, min: 0, description: Lysis rate of autotrophs, source: ASM2d}
  K_O2_AUT: {value: 0.5, unit: g O2/m3, min: 0, description: Half-saturation of autotrophs for oxygen, source: ASM2d}
  K_NH4_AUT: {value: 1, unit: g N/m3, min: 0, description: Half-saturation of autotrophs for ammonium, source: ASM2d}
  K_P_AUT: {value: 0.01, unit: g P/m3, min: 0, description: Half-saturation of autotrophs for phosphate, source: ASM2d}
  K_ALK_AUT: {value: 0.5, unit: mol/m3, min: 0, description: Half-saturation of autotrophs for alkalinity, source: ASM2d}
  # Precipitation
  k_PRE: {value: 1, unit: m3/g/d, min: 0, description: Rate constant of precipitation, source: ASM2d}
  k_RED: {value: 0.6, unit: 1/d, min: 0, description: Rate constant of redissolution, source: ASM2d}
  K_ALK_PRE: {value: 0.5, unit: mol/m3, min: 0, description: Half-saturation of redissolution for alkalinity, source: ASM2d}

derived:
  TSS:
    formula: iTSS_XI * X_I + iTSS_XS * X_S + iTSS_BM * (X_H + X_PAO + X_AUT) + 3.23 * X_PP + 0.6 * X_PHA + X_MeOH + X_MeP
    unit: g/m3
    description: Suspended solids
  COD:
    formula: S_F + S_A + S_I + X_I + X_S + X_H + X_PAO + X_PHA + X_AUT
    unit: g COD/m3
    description: Chemical oxygen demand
  TKN:
    formula: S_NH4 + iN_SF * S_F + iN_SI * S_I + iN_XI * X_I + iN_XS * X_S + iN_BM * (X_H + X_PAO + X_AUT)
    unit: g N/m3
    description: Kjeldahl nitrogen
  TN:
    formula: TKN + S_NO3
    unit: g N/m3
    description: Total nitrogen
  TP:
    formula: S_PO4 + X_PP + X_MeP / 4.87 + iP_SF * S_F + iP_SI * S_I + iP_XI * X_I + iP_XS * X_S + iP_BM * (X_H + X_PAO + X_AUT)
    unit: g P/m3
    description: Total phosphorus
  # Factors of several rates. None divides by S_O2 or by a biomass, as the usual forms do.
  lytic: K_h * monod(X_S, K_X * X_H) * X_H
  growing_H: mu_H * monod(S_NH4, K_NH4_H) * monod(S_PO4, K_P_H) * monod(S_ALK, K_ALK_H) * X_H / (S_F + S_A + 1e-30)
  anoxic_H: eta_NO3_H * inhibition(S_O2, K_O2_H) * monod(S_NO3, K_NO3_H)
  anoxic_PAO: eta_NO3_PAO * inhibition(S_O2, K_O2_PAO) * monod(S_NO3, K_NO3_PAO)
  buffered_PAO: monod(S_ALK, K_ALK_PAO)
  # The stores are taken per this. Where the PAO wash out, it keeps those ratios from rounding errors.
  holding_PAO: max(X_PAO, 0) + 1e-7
  on_PHA: buffered_PAO * monod(X_PHA, K_PHA * holding_PAO) * max(X_PAO, 0)
  storing_PP: q_PP * monod(S_PO4, K_PS) * monod(K_MAX * X_PAO - X_PP, K_IPP * holding_PAO) * on_PHA
  growing_PAO: mu_PAO * monod(S_NH4, K_NH4_PAO) * monod(S_PO4, K_P_PAO) * on_PHA

# The initial values are those of a working sludge, with plenty of PAO and nitrifiers.
components:
  S_O2: {unit: g O2/m3, initial: 1, composition: {COD: -1}, description: Dissolved oxygen}
  S_F: {unit: g COD/m3, initial: 1, composition: {COD: 1, N: iN_SF, P: iP_SF}, description: Fermentable substrate}
  S_A: {unit: g COD/m3, initial: 1, composition: {COD: 1, charge: -1/64}, description: Acetate}
  S_I: {unit: g COD/m3, initial: 30, composition: {COD: 1, N: iN_SI, P: iP_SI}, description: Soluble inert matter}
  S_NH4: {unit: g N/m3, initial: 10, composition: {N: 1, charge: 1/14}, description: Ammonium}
  S_N2: {unit: g N/m3, initial: 25, composition: {COD: -24/14, N: 1}, gas: true, description: Dinitrogen made}
  S_NO3: {unit: g N/m3, initial: 5, composition: {COD: -64/14, N: 1, charge: -1/14}, description: Nitrate and nitrite}
  S_PO4: {unit: g P/m3, initial: 9, composition: {P: 1, charge: -1.5/31}, description: Phosphate}
  S_ALK: {unit: mol/m3, initial: 5, composition: {charge: -1}, description: Alkalinity}
  X_I: {unit: g COD/m3, initial: 1800, composition: {COD: 1, N: iN_XI, P: iP_XI}, particulate: true, description: Inert solids}
  X_S: {unit: g COD/m3, initial: 80, composition: {COD: 1, N: iN_XS, P: iP_XS}, particulate: true, description: Slowly degradable substrate}
  X_H: {unit: g COD/m3, initial: 1900, composition: {COD: 1, N: iN_BM, P: iP_BM}, particulate: true, description: Heterotrophs}
  X_PAO: {unit: g COD/m3, initial: 250, composition: {COD: 1, N: iN_BM, P: iP_BM}, particulate: true, population: true, description: Phosphorus-accumulating organisms}
  X_PP: {unit: g P/m3, initial: 70, composition: {P: 1, charge: -1/31}, particulate: true, description: Polyphosphate}
  X_PHA: {unit: g COD/m3, initial: 6, composition: {COD: 1}, particulate: true, description: Polyhydroxyalkanoates}
  X_AUT: {unit: g COD/m3, initial: 125, composition: {COD: 1, N: iN_BM, P: iP_BM}, particulate: true, population: true, description: Autotrophs}
  X_MeOH: {unit: g/m3, particulate: true, description: Ferric hydroxide}
  X_MeP: {unit: g/m3, composition: {P: 1/4.87}, particulate: true, description: Ferric phosphate}

processes:
  aerobic_hydrolysis:
    rate: lytic * monod(S_O2, K_O2)
    stoichiometry: {X_S: -1, S_F: 1 - f_SI, S_I: f_SI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anoxic_hydrolysis:
    rate: lytic * eta_NO3 * inhibition(S_O2, K_O2) * monod(S_NO3, K_NO3)
    stoichiometry: {X_S: -1, S_F: 1 - f_SI, S_I: f_SI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anaerobic_hydrolysis:
    rate: lytic * eta_fe * inhibition(S_O2, K_O2) * inhibition(S_NO3, K_NO3)
    stoichiometry: {X_S: -1, S_F: 1 - f_SI, S_I: f_SI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  growth_on_S_F:
    rate: growing_H * monod(S_F, K_F) * S_F * monod(S_O2, K_O2_H)
    stoichiometry: {X_H: 1, S_F: -1/Y_H, S_O2: "?COD", S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  growth_on_S_A:
    rate: growing_H * monod(S_A, K_A_H) * S_A * monod(S_O2, K_O2_H)
    stoichiometry: {X_H: 1, S_A: -1/Y_H, S_O2: "?COD", S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anoxic_growth_on_S_F:
    rate: growing_H * monod(S_F, K_F) * S_F * anoxic_H
    stoichiometry: {X_H: 1, S_F: -1/Y_H, S_NO3: -14/40 * (1/Y_H - 1), S_N2: 14/40 * (1/Y_H - 1), S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anoxic_growth_on_S_A:
    rate: growing_H * monod(S_A, K_A_H) * S_A * anoxic_H
    stoichiometry: {X_H: 1, S_A: -1/Y_H, S_NO3: -14/40 * (1/Y_H - 1), S_N2: 14/40 * (1/Y_H - 1), S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  fermentation:
    rate: q_fe * inhibition(S_O2, K_O2_H) * inhibition(S_NO3, K_NO3_H) * monod(S_F, K_fe) * monod(S_ALK, K_ALK_H) * X_H
    stoichiometry: {S_F: -1, S_A: 1, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  lysis_of_X_H:
    rate: b_H * X_H
    stoichiometry: {X_H: -1, X_I: f_XI, X_S: 1 - f_XI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  storage_of_PHA:
    rate: q_PHA * monod(S_A, K_A_PAO) * buffered_PAO * monod(X_PP, K_PP * holding_PAO) * max(X_PAO, 0)
    stoichiometry: {S_A: -1, X_PHA: 1, X_PP: -Y_PO4, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  aerobic_storage_of_PP:
    rate: storing_PP * monod(S_O2, K_O2_PAO)
    stoichiometry: {X_PP: 1, X_PHA: -Y_PHA, S_O2: "?COD", S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anoxic_storage_of_PP:
    rate: storing_PP * anoxic_PAO
    stoichiometry: {X_PP: 1, X_PHA: -Y_PHA, S_NO3: -14/40 * Y_PHA, S_N2: 14/40 * Y_PHA, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  aerobic_growth_of_PAO:
    rate: growing_PAO * monod(S_O2, K_O2_PAO)
    stoichiometry: {X_PAO: 1, X_PHA: -1/Y_PAO, S_O2: "?COD", S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  anoxic_growth_of_PAO:
    rate: growing_PAO * anoxic_PAO
    stoichiometry: {X_PAO: 1, X_PHA: -1/Y_PAO, S_NO3: -14/40 * (1/Y_PAO - 1), S_N2: 14/40 * (1/Y_PAO - 1), S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  lysis_of_X_PAO:
    rate: b_PAO * buffered_PAO * X_PAO
    stoichiometry: {X_PAO: -1, X_I: f_XI, X_S: 1 - f_XI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  lysis_of_X_PP:
    rate: b_PP * buffered_PAO * X_PP
    stoichiometry: {X_PP: -1, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  lysis_of_X_PHA:
    rate: b_PHA * buffered_PAO * X_PHA
    stoichiometry: {X_PHA: -1, S_A: 1, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  nitrification:
    rate: mu_AUT * monod(S_O2, K_O2_AUT) * monod(S_NH4, K_NH4_AUT) * monod(S_PO4, K_P_AUT) * monod(S_ALK, K_ALK_AUT) * X_AUT
    stoichiometry: {X_AUT: 1, S_NO3: 1/Y_A, S_O2: "?COD", S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  lysis_of_X_AUT:
    rate: b_AUT * X_AUT
    stoichiometry: {X_AUT: -1, X_I: f_XI, X_S: 1 - f_XI, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  precipitation:
    rate: k_PRE * S_PO4 * X_MeOH
    stoichiometry: {X_MeOH: -3.45, X_MeP: 4.87, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
  redissolution:
    rate: k_RED * monod(S_ALK, K_ALK_PRE) * X_MeP
    stoichiometry: {X_MeOH: 3.45, X_MeP: -4.87, S_NH4: "?", S_PO4: "?", S_ALK: "?"}
