# Laureni et al. (2019)'s hybrid reactor with a real film on its carriers, in place of the paper's constant
# anammox activity. Every organism can live in the flocs and in the film. A constant with no comment is
# printed in that paper.
description: Flocs and a one-dimensional film on carriers, in an SBR that aerates down to an ammonium set point
parameters:
  DO: {value: 0.15, unit: g O2/m3, min: 0}
  f_WAS: {value: 0.005, min: 0, max: 1, description: Fraction of the flocs wasted in each cycle}
  S_NH4_in: {value: 20, unit: g N/m3, min: 0}
  S_NH4_end: {value: 2, unit: g N/m3, min: 0}
  exchange: 0.5
  mu_max_AOB: 0.30 1/d
  Y_AOB: 0.18 g COD/g N
  K_NH4_AOB: 2.4 g N/m3
  K_O2_AOB: 0.6 g O2/m3
  mu_max_NOB: 0.34 1/d
  Y_NOB: 0.08 g COD/g N
  K_NO2_NOB: 0.5 g N/m3
  K_O2_NOB: 0.4 g O2/m3
  i_N: 0.083 g N/g COD  # Of AOB and NOB.
  mu_max_AMX: 0.014 1/d
  Y_AMX: 0.17 g COD/g N
  K_NH4_AMX: 0.03 g N/m3
  K_NO2_AMX: 0.005 g N/m3
  i_N_AMX: 0.058 g N/g COD  # Assumed for the inert solids too.
  decay: {value: 0.05, description: Decay as a share of the maximum growth rate}
  K_I_O2_AMX: 0.01 g O2/m3  # Assumed.
  area: 264 m2/m3  # Inferred: a filling of 33% with carriers of 800 m2/m3.
  thickness: 0.0004 m  # Assumed.
  density: 30000 g COD/m3  # Assumed, so that the film's activity is within the range that the paper measured.
  boundary_layer: 0.00005 m  # Assumed.
derived:
  HRT: {formula: 24 * cycle_time / exchange, unit: h}
  N_removal: {formula: 100 * (1 - (S_NH4 + S_NO2 + S_NO3) / S_NH4_in), unit: "%"}
components:  # The diffusivities are assumed: typical values in water, in m2/d.
  S_O2: {unit: g O2/m3, composition: {COD: -1}, diffusivity: 1.6e-4}
  S_NH4: {unit: g N/m3, initial: 2, composition: {N: 1}, diffusivity: 1.3e-4}
  S_NO2: {unit: g N/m3, composition: {N: 1, COD: -48/14}, diffusivity: 1.2e-4}
  S_NO3: {unit: g N/m3, composition: {N: 1, COD: -64/14}, diffusivity: 1.2e-4}
  X_AOB: {unit: g COD/m3, initial: 200, composition: {N: i_N, COD: 1}, particulate: true, population: true}
  X_NOB: {unit: g COD/m3, initial: 50, composition: {N: i_N, COD: 1}, particulate: true, population: true}
  X_AMX: {unit: g COD/m3, composition: {N: i_N_AMX, COD: 1}, particulate: true, population: true}
  X_I: {unit: g COD/m3, composition: {N: i_N_AMX, COD: 1}, particulate: true}
processes:
  AOB:
    rate: mu_max_AOB * monod(S_NH4, K_NH4_AOB) * monod(S_O2, K_O2_AOB) * X_AOB
    stoichiometry: {X_AOB: 1, S_NO2: 1/Y_AOB, S_NH4: "?", S_O2: "?"}
  NOB:
    as_published: true  # Growth is not limited by ammonium.
    rate: mu_max_NOB * monod(S_NO2, K_NO2_NOB) * monod(S_O2, K_O2_NOB) * X_NOB
    stoichiometry: {X_NOB: 1, S_NO2: -1/Y_NOB, S_NO3: 1/Y_NOB, S_NH4: "?", S_O2: "?"}
  AMX:
    as_published: true  # The row does not close, because N2 is not followed.
    rate: >-
      mu_max_AMX * monod(S_NH4, K_NH4_AMX) * monod(S_NO2, K_NO2_AMX) * inhibition(S_O2, K_I_O2_AMX) * X_AMX
    stoichiometry: {X_AMX: 1, S_NH4: -(1/Y_AMX + i_N_AMX), S_NO2: -(1/Y_AMX + 1/1.14), S_NO3: 1/1.14}
  # The paper has no heterotrophs, so all that decays is assumed to stay as inert solids.
  AOB_decay: {rate: decay * mu_max_AOB * X_AOB, stoichiometry: {X_AOB: -1, X_I: 1, S_NH4: "?"}}
  NOB_decay: {rate: decay * mu_max_NOB * X_NOB, stoichiometry: {X_NOB: -1, X_I: 1, S_NH4: "?"}}
  AMX_decay: {rate: decay * mu_max_AMX * X_AMX, stoichiometry: {X_AMX: -1, X_I: 1}}
reactor:
  sbr:
    influent: {S_NH4: S_NH4_in}
    aeration: {S_O2: DO}
    phases:
      - fill
      - aerate: {until: S_NH4 <= S_NH4_end}
      - waste: {solids: f_WAS}
      - decant: {fraction: exchange}
    film:
      area: area
      thickness: thickness
      density: density
      boundary_layer: boundary_layer
      diffusivity_factor: 0.8  # Assumed.
      seed: {X_AOB: 0.1, X_NOB: 0.05, X_AMX: 0.85}  # Assumed, as is the initial sludge.
      cells: 16
      grading: 1.15
