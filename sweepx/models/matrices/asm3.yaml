# Activated Sludge Model no. 3 at 20 degC. Use it with `include: asm3`.
description: Removal of carbon and nitrogen, with heterotrophs that grow on what they have stored

parameters:
  # Contents
  iN_SI: {value: 0.01, unit: g N/g COD, min: 0, description: N in soluble inert matter, source: ASM3}
  iN_SS: {value: 0.03, unit: g N/g COD, min: 0, description: N in readily degradable substrate, source: ASM3}
  iN_XI: {value: 0.02, unit: g N/g COD, min: 0, description: N in inert solids, source: ASM3}
  iN_XS: {value: 0.04, unit: g N/g COD, min: 0, description: N in slowly degradable substrate, source: ASM3}
  iN_BM: {value: 0.07, unit: g N/g COD, min: 0, description: N in biomass, source: ASM3}
  iTSS_XI: {value: 0.75, unit: g TSS/g COD, min: 0, description: Solids in inert solids, source: ASM3}
  iTSS_XS: {value: 0.75, unit: g TSS/g COD, min: 0, description: Solids in slowly degradable substrate, source: ASM3}
  iTSS_BM: {value: 0.9, unit: g TSS/g COD, min: 0, description: Solids in biomass, source: ASM3}
  # Yields
  f_SI: {value: 0, min: 0, max: 1, description: Share of hydrolysed matter that is inert, source: ASM3}
  f_XI: {value: 0.2, min: 0, max: 1, description: Share of respired biomass that is inert, source: ASM3}
  Y_STO_O2: {value: 0.85, unit: g COD/g COD, min: 0.01, max: 1, description: Aerobic yield of storage, source: ASM3}
  Y_STO_NOX: {value: 0.8, unit: g COD/g COD, min: 0.01, max: 1, description: Anoxic yield of storage, source: ASM3}
  Y_H_O2: {value: 0.63, unit: g COD/g COD, min: 0.01, max: 1, description: Aerobic yield of heterotrophs, source: ASM3}
  Y_H_NOX: {value: 0.54, unit: g COD/g COD, min: 0.01, max: 1, description: Anoxic yield of heterotrophs, source: ASM3}
  Y_A: {value: 0.24, unit: g COD/g N, min: 0.01, description: Yield of autotrophs, source: ASM3}
  # Heterotrophs
  k_H: {value: 3, unit: 1/d, min: 0, description: Maximum hydrolysis rate, source: ASM3}
  K_X: {value: 1, unit: g COD/g COD, min: 0, description: Half-saturation for hydrolysis, source: ASM3}
  k_STO: {value: 5, unit: 1/d, min: 0, description: Maximum storage rate, source: ASM3}
  mu_H: {value: 2, unit: 1/d, min: 0, description: Maximum growth rate of heterotrophs, source: ASM3}
  eta_NOX: {value: 0.6, min: 0, description: Anoxic over aerobic storage and growth, source: ASM3}
  K_O2: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation of heterotrophs for oxygen, source: ASM3}
  K_NOX: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation for nitrate, source: ASM3}
  K_S: {value: 2, unit: g COD/m3, min: 0, description: Half-saturation for substrate, source: ASM3}
  K_STO: {value: 1, unit: g COD/g COD, min: 0, description: Half-saturation for stored matter, source: ASM3}
  K_NH4: {value: 0.01, unit: g N/m3, min: 0, description: Half-saturation of heterotrophs for ammonium, source: ASM3}
  K_ALK: {value: 0.1, unit: mol/m3, min: 0, description: Half-saturation of heterotrophs for alkalinity, source: ASM3}
  b_H_O2: {value: 0.2, unit: 1/d, min: 0, description: Aerobic respiration rate of heterotrophs, source: ASM3}
  b_H_NOX: {value: 0.1, unit: 1/d, min: 0, description: Anoxic respiration rate of heterotrophs, source: ASM3}
  b_STO_O2: {value: 0.2, unit: 1/d, min: 0, description: Aerobic respiration rate of stored matter, source: ASM3}
  b_STO_NOX: {value: 0.1, unit: 1/d, min: 0, description: Anoxic respiration rate of stored matter, source: ASM3}
  # Nitrifiers
  mu_A: {value: 1, unit: 1/d, min: 0, description: Maximum growth rate of autotrophs, source: ASM3}
  K_A_NH4: {value: 1, unit: g N/m3, min: 0, description: Half-saturation of autotrophs for ammonium, source: ASM3}
  K_A_O2: {value: 0.5, unit: g O2/m3, min: 0, description: Half-saturation of autotrophs for oxygen, source: ASM3}
  K_A_ALK: {value: 0.5, unit: mol/m3, min: 0, description: Half-saturation of autotrophs for alkalinity, source: ASM3}
  b_A_O2: {value: 0.15, unit: 1/d, min: 0, description: Aerobic respiration rate of autotrophs, source: ASM3}
  b_A_NOX: {value: 0.05, unit: 1/d, min: 0, description: Anoxic respiration rate of autotrophs, source: ASM3}

derived:
  TSS:
    formula: iTSS_XI * X_I + iTSS_XS * X_S + iTSS_BM * (X_H + X_A) + 0.6 * X_STO
    unit: g/m3
    description: Suspended solids
  COD:
    formula: S_I + S_S + X_I + X_S + X_H + X_STO + X_A
    unit: g COD/m3
    description: Chemical oxygen demand
  TKN:
    formula: S_NH4 + iN_SS * S_S + iN_SI * S_I + iN_XI * X_I + iN_XS * X_S + iN_BM * (X_H + X_A)
    unit: g N/m3
    description: Kjeldahl nitrogen
  TN:
    formula: TKN + S_NOX
    unit: g N/m3
    description: Total nitrogen
  # Factors of several rates
  oxic_H: monod(S_O2, K_O2)
  anoxic_H: inhibition(S_O2, K_O2) * monod(S_NOX, K_NOX)
  growing_H: mu_H * monod(S_NH4, K_NH4) * monod(S_ALK, K_ALK) * monod(X_STO, K_STO * X_H) * X_H

# The initial values are those of a working sludge, with plenty of nitrifiers.
components:
  S_O2: {unit: g O2/m3, initial: 1, composition: {COD: -1}, description: Dissolved oxygen}
  S_I: {unit: g COD/m3, initial: 30, composition: {COD: 1, N: iN_SI}, description: Soluble inert matter}
  S_S: {unit: g COD/m3, initial: 1, composition: {COD: 1, N: iN_SS}, description: Readily degradable substrate}
  S_NH4: {unit: g N/m3, initial: 10, composition: {N: 1, charge: 1/14}, description: Ammonium}
  S_N2: {unit: g N/m3, initial: 25, composition: {COD: -24/14, N: 1}, gas: true, description: Dinitrogen made}
  S_NOX: {unit: g N/m3, initial: 5, composition: {COD: -64/14, N: 1, charge: -1/14}, description: Nitrate and nitrite}
  S_ALK: {unit: mol/m3, initial: 5, composition: {charge: -1}, description: Alkalinity}
  X_I: {unit: g COD/m3, initial: 1500, composition: {COD: 1, N: iN_XI}, particulate: true, description: Inert solids}
  X_S: {unit: g COD/m3, initial: 100, composition: {COD: 1, N: iN_XS}, particulate: true, description: Slowly degradable substrate}
  X_H: {unit: g COD/m3, initial: 1500, composition: {COD: 1, N: iN_BM}, particulate: true, description: Heterotrophs}
  X_STO: {unit: g COD/m3, initial: 200, composition: {COD: 1}, particulate: true, description: Stored matter}
  X_A: {unit: g COD/m3, initial: 150, composition: {COD: 1, N: iN_BM}, particulate: true, population: true, description: Autotrophs}

processes:
  hydrolysis:
    rate: k_H * monod(X_S, K_X * X_H) * X_H
    stoichiometry: {X_S: -1, S_S: 1 - f_SI, S_I: f_SI, S_NH4: "?", S_ALK: "?"}
  aerobic_storage:
    rate: k_STO * oxic_H * monod(S_S, K_S) * X_H
    stoichiometry: {S_S: -1, X_STO: Y_STO_O2, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  anoxic_storage:
    rate: k_STO * eta_NOX * anoxic_H * monod(S_S, K_S) * X_H
    stoichiometry: {S_S: -1, X_STO: Y_STO_NOX, S_NOX: -14/40 * (1 - Y_STO_NOX), S_N2: 14/40 * (1 - Y_STO_NOX), S_NH4: "?", S_ALK: "?"}
  aerobic_growth:
    rate: growing_H * oxic_H
    stoichiometry: {X_H: 1, X_STO: -1/Y_H_O2, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  anoxic_growth:
    rate: growing_H * eta_NOX * anoxic_H
    stoichiometry: {X_H: 1, X_STO: -1/Y_H_NOX, S_NOX: -14/40 * (1/Y_H_NOX - 1), S_N2: 14/40 * (1/Y_H_NOX - 1), S_NH4: "?", S_ALK: "?"}
  nitrification:
    rate: mu_A * monod(S_O2, K_A_O2) * monod(S_NH4, K_A_NH4) * monod(S_ALK, K_A_ALK) * X_A
    stoichiometry: {X_A: 1, S_NOX: 1/Y_A, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  aerobic_respiration_of_X_H:
    rate: b_H_O2 * oxic_H * X_H
    stoichiometry: {X_H: -1, X_I: f_XI, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  anoxic_respiration_of_X_H:
    rate: b_H_NOX * anoxic_H * X_H
    stoichiometry: {X_H: -1, X_I: f_XI, S_NOX: -14/40 * (1 - f_XI), S_N2: 14/40 * (1 - f_XI), S_NH4: "?", S_ALK: "?"}
  aerobic_respiration_of_X_STO:
    rate: b_STO_O2 * oxic_H * X_STO
    stoichiometry: {X_STO: -1, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  anoxic_respiration_of_X_STO:
    rate: b_STO_NOX * anoxic_H * X_STO
    stoichiometry: {X_STO: -1, S_NOX: -14/40, S_N2: 14/40, S_NH4: "?", S_ALK: "?"}
  aerobic_respiration_of_X_A:
    rate: b_A_O2 * monod(S_O2, K_A_O2) * X_A
    stoichiometry: {X_A: -1, X_I: f_XI, S_O2: "?COD", S_NH4: "?", S_ALK: "?"}
  anoxic_respiration_of_X_A:
    rate: b_A_NOX * inhibition(S_O2, K_A_O2) * monod(S_NOX, K_NOX) * X_A
    stoichiometry: {X_A: -1, X_I: f_XI, S_NOX: -14/40 * (1 - f_XI), S_N2: 14/40 * (1 - f_XI), S_NH4: "?", S_ALK: "?"}
