# A research model of ordinary size: 15 components and 13 processes, in an SBR that is aerated ten times a cycle.
# Every constant and the cycle are assumed. None is calibrated or taken from one source, so use it as a pattern only.
# Inorganic carbon limits only the AOB. `sweepx check` warns that it does not limit NOB and anammox.
description: Two-step nitrification, anammox on carriers, heterotrophs, N2O and pH, in an SBR with intermittent aeration
parameters:
  DO: {value: 0.5, unit: g O2/m3, min: 0}
  t_on: {value: 20, unit: min, min: 1}
  t_off: {value: 10, unit: min, min: 0.1}
  SRT: {value: 8, unit: d, min: 0.5}
  kLa: {value: 100, unit: 1/d, min: 0}
  T: {value: 20, unit: degC}
  mu_AOB20: {value: 0.8, unit: 1/d, min: 0}
  mu_NOB20: {value: 0.79, unit: 1/d, min: 0}
  mu_AMX20: {value: 0.03, unit: 1/d, min: 0}
  mu_H20: {value: 6, unit: 1/d, min: 0}
  b_AOB20: {value: 0.05, unit: 1/d, min: 0}
  b_NOB20: {value: 0.04, unit: 1/d, min: 0}
  b_AMX20: {value: 0.002, unit: 1/d, min: 0}
  b_H20: {value: 0.3, unit: 1/d, min: 0}
  th_AOB: {value: 1.10, min: 1}
  th_NOB: {value: 1.06, min: 1}
  th_AMX: {value: 1.10, min: 1}
  th_H: {value: 1.07, min: 1}
  K_NH3_AOB: {value: 0.03, unit: g N/m3, min: 0}
  K_O2_AOB: {value: 0.6, unit: g O2/m3, min: 0}
  KI_FNA_AOB: {value: 0.5, unit: g N/m3, min: 0}
  K_IC_AOB: {value: 0.1, unit: mol/m3, min: 0}
  K_NO2_NOB: {value: 0.5, unit: g N/m3, min: 0}
  K_O2_NOB: {value: 0.4, unit: g O2/m3, min: 0}
  KI_FA_NOB: {value: 1.0, unit: g N/m3, min: 0}
  KI_FNA_NOB: {value: 0.05, unit: g N/m3, min: 0}
  K_NH4_AMX: {value: 0.07, unit: g N/m3, min: 0}
  K_NO2_AMX: {value: 0.05, unit: g N/m3, min: 0}
  KI_O2_AMX: {value: 0.2, unit: g O2/m3, min: 0}
  K_S: {value: 4, unit: g COD/m3, min: 0}
  K_O2_H: {value: 0.2, unit: g O2/m3, min: 0}
  K_NOx_H: {value: 0.5, unit: g N/m3, min: 0}
  K_N2O_H: {value: 0.05, unit: g N/m3, min: 0}
  eta_H: {value: 0.3, min: 0, max: 1}
  eta_ND: {value: 0.08, min: 0, max: 1}
  K_NO2_ND: {value: 2, unit: g N/m3, min: 0}
  KI_O2_ND: {value: 0.5, unit: g O2/m3, min: 0}
  Y_AOB: {value: 0.18, min: 0}
  Y_NOB: {value: 0.08, min: 0}
  Y_AMX: {value: 0.17, min: 0}
  Y_H: {value: 0.6, min: 0}
  f_I: {value: 0.08, min: 0, max: 1}
components:
  S_O2: {unit: g O2/m3, composition: {COD: -1}, diffusivity: 2.1e-4}
  S_S: {unit: g COD/m3, initial: 1, composition: {COD: 1, C: 1/32}, diffusivity: 1e-4}
  S_NH4: {unit: g N/m3, initial: 5, composition: {N: 1}, diffusivity: 1.7e-4}
  S_NO2: {unit: g N/m3, initial: 0.1, composition: {N: 1, COD: -48/14}, diffusivity: 1.6e-4}
  S_NO3: {unit: g N/m3, initial: 1, composition: {N: 1, COD: -64/14}, diffusivity: 1.6e-4}
  S_N2O: {unit: g N/m3, composition: {N: 1, COD: -32/14}, diffusivity: 2.2e-4}
  S_N2: {unit: g N/m3, composition: {N: 1, COD: -24/14}, diffusivity: 2.2e-4}
  S_IC: {unit: mol/m3, initial: 3, composition: {C: 1}, diffusivity: 1.2e-4}
  S_cat: {unit: mol/m3, initial: 2.5, diffusivity: 1.2e-4}
  pH: {initial: 7.3, diffusivity: 1e-4}
  X_AOB: {unit: g COD/m3, initial: 100, composition: {N: 0.07, COD: 1, C: 1/32}, particulate: true, population: true}
  X_NOB: {unit: g COD/m3, initial: 30, composition: {N: 0.07, COD: 1, C: 1/32}, particulate: true, population: true}
  X_AMX: {unit: g COD/m3, initial: 1000, composition: {N: 0.07, COD: 1, C: 1/32}, particulate: true, population: true}
  X_H: {unit: g COD/m3, initial: 200, composition: {N: 0.07, COD: 1, C: 1/32}, particulate: true, population: true}
  X_I: {unit: g COD/m3, initial: 100, composition: {N: 0.02, COD: 1, C: 1/32}, particulate: true}
derived:
  mu_AOB: mu_AOB20 * th_AOB^(T - 20)
  mu_NOB: mu_NOB20 * th_NOB^(T - 20)
  mu_AMX: mu_AMX20 * th_AMX^(T - 20)
  mu_H: mu_H20 * th_H^(T - 20)
  h: 10^(-pH)
  CO2: S_IC * h^2 / (h^2 + h * 10^-6.38 + 10^-16.76)
  charge: S_cat + (S_NH4 - FA - S_NO2 + FNA - S_NO3) / 14 + 1000 * (h - 10^-14.17 / h) - S_IC * (h * 10^-6.38 + 2 * 10^-16.76) / (h^2 + h * 10^-6.38 + 10^-16.76)
  FA: S_NH4 / (1 + exp(6344 / (273 + T)) * 10^(-pH))
  FNA: S_NO2 / (1 + exp(-2300 / (273 + T)) * 10^pH)
  anox: eta_H * mu_H * monod(S_S, K_S) * inhibition(S_O2, K_O2_H) * monod(S_NH4, 0.01) * X_H
  N2O_emitted: {formula: -supplied_S_N2O, unit: g N/m3/d}
processes:
  AOB growth:
    rate: mu_AOB * monod(FA, K_NH3_AOB) * monod(S_O2, K_O2_AOB) * inhibition(FNA, KI_FNA_AOB) * monod(S_IC, K_IC_AOB) * X_AOB
    stoichiometry: {X_AOB: 1, S_NO2: 1/Y_AOB, S_NH4: "?", S_O2: "?", S_IC: "?"}
  AOB denitrification:
    rate: eta_ND * mu_AOB / Y_AOB * monod(FA, K_NH3_AOB) * monod(S_O2, K_O2_AOB) * monod(S_NO2, K_NO2_ND) * inhibition(S_O2, KI_O2_ND) * X_AOB
    stoichiometry: {S_NH4: -1, S_NO2: -1, S_N2O: 2, S_O2: "?"}
  NOB growth:
    rate: mu_NOB * monod(S_NO2, K_NO2_NOB) * monod(S_O2, K_O2_NOB) * inhibition(FA, KI_FA_NOB) * inhibition(FNA, KI_FNA_NOB) * monod(S_NH4, 0.01) * X_NOB
    stoichiometry: {X_NOB: 1, S_NO2: -1/Y_NOB, S_NO3: 1/Y_NOB, S_NH4: "?", S_O2: "?", S_IC: "?"}
  AMX growth:
    rate: mu_AMX * monod(S_NH4, K_NH4_AMX) * monod(S_NO2, K_NO2_AMX) * inhibition(S_O2, KI_O2_AMX) * X_AMX
    stoichiometry: {X_AMX: 1, S_NH4: -1/Y_AMX - 0.07, S_N2: 2/Y_AMX, S_NO2: "?", S_NO3: "?", S_IC: "?"}
  H aerobic:
    rate: mu_H * monod(S_S, K_S) * monod(S_O2, K_O2_H) * monod(S_NH4, 0.01) * X_H
    stoichiometry: {X_H: 1, S_S: -1/Y_H, S_O2: "?", S_NH4: "?", S_IC: "?"}
  H on NO3:
    rate: anox * monod(S_NO3, K_NOx_H)
    stoichiometry: {X_H: 1, S_S: -1/Y_H, S_NH4: -0.07, S_NO3: "?", S_NO2: "?", S_IC: "?"}
  H on NO2:
    rate: anox * monod(S_NO2, K_NOx_H)
    stoichiometry: {X_H: 1, S_S: -1/Y_H, S_NH4: -0.07, S_NO2: "?", S_N2O: "?", S_IC: "?"}
  H on N2O:
    rate: anox * monod(S_N2O, K_N2O_H)
    stoichiometry: {X_H: 1, S_S: -1/Y_H, S_NH4: -0.07, S_N2O: "?", S_N2: "?", S_IC: "?"}
  AOB decay:
    rate: b_AOB20 * th_AOB^(T - 20) * X_AOB
    stoichiometry: {X_AOB: -1, X_I: f_I, S_S: "?", S_NH4: "?"}
  NOB decay:
    rate: b_NOB20 * th_NOB^(T - 20) * X_NOB
    stoichiometry: {X_NOB: -1, X_I: f_I, S_S: "?", S_NH4: "?"}
  AMX decay:
    rate: b_AMX20 * th_AMX^(T - 20) * X_AMX
    stoichiometry: {X_AMX: -1, X_I: f_I, S_S: "?", S_NH4: "?"}
  H decay:
    rate: b_H20 * th_H^(T - 20) * X_H
    stoichiometry: {X_H: -1, X_I: f_I, S_S: "?", S_NH4: "?"}
  # The pH is a state that is pulled, within about a second, to where the charges balance.
  pH relaxation:
    rate: 1e5 * charge
    stoichiometry: {pH: 1}
reactor:
  sbr:
    volume: 12 L
    influent: {S_NH4: 45, S_S: 40, S_IC: 6, S_cat: 2.3, pH: 7.4}
    carriers: [X_AMX]
    aeration:
      S_O2: DO
      S_N2O: {kLa: 0.9 * kLa, saturation: 0}
      # The gas is CO2, so this comes to 0.9 * kLa * (0.016 - CO2).
      S_IC: {kLa: 0.9 * kLa * CO2 / S_IC, saturation: 0.016 * S_IC / CO2}
    phases:
      - fill: {duration: 10 min}
      - repeat:
          until: cycle_time >= 310/1440
          phases:
            - aerate: {duration: t_on}
            - mix: {duration: t_off}
      - waste: {solids: cycle_time / SRT}
      - settle: {duration: 30 min}
      - decant: {to: 6 L}
