# The built-in hybrid_sbr, as a user would write it (Laureni et al. 2019, Table 1).
description: Nitrifying flocs and anammox on carriers, in an SBR that aerates down to an ammonium set point
parameters:
  DO: {value: 1.5, unit: g O2/m3, min: 0}
  f_WAS: {value: 0.005, min: 0, max: 1, description: Fraction of the flocs wasted in each cycle}
  r_AMX_max: {value: 86, unit: g N/m3/d, min: 0, description: Anammox activity of the carriers}
  S_NH4_in: {value: 20, unit: g N/m3, min: 0}
  S_NH4_end: {value: 2, unit: g N/m3, min: 0}
  exchange: 0.5
  mu_max_AOB: 0.30 1/d
  Y_AOB: 0.18 g COD/g N
  K_NH4_AOB: 2.4 g N/m3
  K_O2_AOB: 0.6 g O2/m3
  i_N_AOB: 0.083 g N/g COD
  mu_max_NOB: 0.34 1/d
  Y_NOB: 0.08 g COD/g N
  K_NO2_NOB: 0.5 g N/m3
  K_O2_NOB: 0.4 g O2/m3
  i_N_NOB: 0.083 g N/g COD
  Y_AMX: 0.17 g COD/g N
  K_NH4_AMX: 0.03 g N/m3
  K_NO2_AMX: 0.005 g N/m3
  i_N_AMX: 0.058 g N/g COD
derived:
  rho_AMX_max: {formula: r_AMX_max / (2/Y_AMX + i_N_AMX + 1/1.14), unit: g COD/m3/d}
  HRT: {formula: 24 * cycle_time / exchange, unit: h}
  SRT: {formula: cycle_time / f_WAS, unit: d}
  N_removal: {formula: 100 * (1 - (S_NH4 + S_NO2 + S_NO3) / S_NH4_in), unit: "%"}
components:
  S_O2: {unit: g O2/m3, composition: {COD: -1}}
  S_NH4: {unit: g N/m3, initial: 2, composition: {N: 1}}
  S_NO2: {unit: g N/m3, composition: {N: 1, COD: -48/14}}
  S_NO3: {unit: g N/m3, composition: {N: 1, COD: -64/14}}
  S_N2: {unit: g N/m3, gas: true, composition: {N: 1, COD: -24/14}}
  X_AOB: {unit: g COD/m3, initial: 200, composition: {N: i_N_AOB, COD: 1}, particulate: true, population: true}
  X_NOB: {unit: g COD/m3, initial: 50, composition: {N: i_N_NOB, COD: 1}, particulate: true, population: true}
processes:
  AOB:
    rate: mu_max_AOB * monod(S_NH4, K_NH4_AOB) * monod(S_O2, K_O2_AOB) * X_AOB
    stoichiometry: {X_AOB: 1, S_NO2: 1/Y_AOB, S_NH4: "?", S_O2: "?"}
  NOB:
    as_published: true  # Growth is not limited by ammonium.
    rate: mu_max_NOB * monod(S_NO2, K_NO2_NOB) * monod(S_O2, K_O2_NOB) * X_NOB
    stoichiometry: {X_NOB: 1, S_NO2: -1/Y_NOB, S_NO3: 1/Y_NOB, S_NH4: "?", S_O2: "?"}
  # The paper holds the anammox biomass constant and gives it no column, so this row does not close.
  AMX:
    as_published: true
    rate: rho_AMX_max * monod(S_NH4, K_NH4_AMX) * monod(S_NO2, K_NO2_AMX)
    stoichiometry: {S_NH4: -(1/Y_AMX + i_N_AMX), S_NO2: -(1/Y_AMX + 1/1.14), S_NO3: 1/1.14, S_N2: 2/Y_AMX}
reactor:
  sbr:
    influent: {S_NH4: S_NH4_in}
    aeration: {S_O2: DO}
    phases:
      - fill
      - aerate: {until: S_NH4 <= S_NH4_end}
      - waste: {solids: f_WAS}
      - decant: {fraction: exchange}
