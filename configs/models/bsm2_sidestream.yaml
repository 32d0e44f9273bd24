# The SBR, its operation and both interfaces are assumed: they show the method, and are no design.
description: BSM2, with partial nitritation and anammox of its reject water in an SBR
include: bsm2

parameters:
  V_sbr: {value: 600, unit: m3, min: 0, description: Volume of the SBR, source: Assumed}
  DO_sbr: {value: 1, unit: g O2/m3, min: 0, description: Oxygen while the SBR is aerated, source: Assumed}
  pH_stop: {value: 7, description: pH at which aeration stops for lack of alkalinity, source: Assumed}
  SRT_flocs: {value: 20, unit: d, min: 0, description: Sludge age of all but the anammox, source: Assumed}
  cyclone: {value: 0.9, min: 0, max: 1, description: Share of the anammox that the cyclone returns, source: Assumed}

derived:
  OCI:
    formula: aeration_energy + PE + ME + 3 * SP + 3 * EC - 6 * methane + max(0, HE - 7 * methane)
    description: Operating cost index, with the aeration of the SBR

reactor:
  plant:
    matrices: {sidestream: reject_water.yaml}
    units:
      raw: {inlets: [accepted, supernatant, treated]}
      centrate:
        type: interface
        inlets: reject
        to: sidestream
        derived:
          solids: XS + XBH + XBA
          # Organic nitrogen that the new components do not hold becomes ammonium.
          ammonium: TKN - i_N_SS * SS - i_N_XS * solids - i_N_XI * (XI + XP)
          alkalinity: SALK + (ammonium - SNH) / 14
        concentrations:
          S_I: SI
          S_S: SS
          X_S: solids
          X_I: XI + XP
          S_O2: SO
          S_NO3: SNO
          S_NH4: ammonium
          S_ALK: alkalinity
          S_IC: 12 * alkalinity
      sbr:
        type: sbr
        inlets: centrate
        effluent: decanted
        volume: V_sbr
        aeration: {S_O2: DO_sbr}
        phases:
          - fill: {}
          - repeat:
              times: 3
              phases:
                - aerate: {duration: 80 min, until: pH <= pH_stop}
                - mix: {duration: 25 min}
          - waste: {solids: cycle_time / SRT_flocs, retention: {X_AMX: cyclone}}
          - settle: {duration: 20 min}
          - decant: {fraction: 0.075}
      treated:
        type: interface
        inlets: decanted
        to: main
        derived:
          biomass: X_AOB + X_NOB + X_AMX + X_H
          organic_N: i_N_BM * (biomass - X_AMX) + i_N_AMX * X_AMX + i_N_XS * X_S
        concentrations:
          SI: S_I
          SS: S_S
          XS: X_S + biomass
          XI: X_I
          SO: S_O2
          SNO: S_NO3 + S_NO2
          SNH: S_NH4 + S_NH2OH
          SND: i_N_SS * S_S
          XND: organic_N + (i_N_XI - iXP) * X_I
          SALK: S_ALK
        # ASM1 has no gases, and counts nitrite as nitrate and hydroxylamine as ammonium.
        loses:
          N: S_N2 + S_N2O + S_NO
          COD: (16 * S_NO2 - 16 * S_NH2OH - 24 * S_N2 - 32 * S_N2O - 40 * S_NO) / 14
