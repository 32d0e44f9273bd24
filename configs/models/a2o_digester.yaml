# The sludge line and both interfaces are assumed: they show the method, and are calibrated to no plant.
# The digester frees all phosphorus that organic matter does not hold, and none precipitates.
description: The A2O plant with a digester, whose reject water brings nitrogen and phosphorus back
include: a2o

parameters:
  degradable: {value: 0.68, min: 0, max: 1, description: Share of the biomass that the digester can degrade, source: BSM2}
  protein: {value: 0.3, min: 0, max: 1, description: Share of protein in what is degradable, source: Assumed}
  lipid: {value: 0.3, min: 0, max: 1, description: Share of lipid in what is degradable, source: Assumed}
  N_I: {value: 0.02/14, source: That of ASM2d's inert solids}
  returned_share: {value: 1, min: 0, max: 1, description: Share of the reject water that comes back}

reactor:
  plant:
    extend: true
    matrices: {adm1: adm1_with_phosphorus.yaml}
    units:
      tank1: {inlets: [influent, returned, supernatant, reject]}
      thickener: {type: thickener, inlets: waste, overflow: supernatant, underflow: thickened, TSS: 50 g/L}
      to_digester:
        type: interface
        inlets: thickened
        to: adm1
        derived:
          biomass: X_H + X_PAO + X_AUT
          inert: X_I + (1 - degradable) * biomass
          # Oxygen and nitrate use up some of the substrate.
          substrate: X_S + degradable * biomass - S_O2 - 40/14 * S_NO3
          ammonium: TKN - 14 * (N_aa * protein * substrate + N_I * (inert + S_I))
        concentrations:
          S_su: S_F / 1000
          S_ac: (S_A + X_PHA) / 1000
          S_I: S_I / 1000
          X_I: inert / 1000
          X_pr: protein * substrate / 1000
          X_li: lipid * substrate / 1000
          X_ch: (1 - protein - lipid) * substrate / 1000
          S_IN: ammonium / 14000
          S_IC: S_ALK / 1000
          S_cat: S_ALK / 1000
          S_TP: TP
        loses: {N: S_NO3 + S_N2, COD: -24/14 * (S_NO3 + S_N2)}
      digester: {type: tank, inlets: to_digester, volume: 1200, headspace: {volume: 120}}
      digested:
        type: interface
        inlets: digester
        to: main
        derived:
          slow: 1000 * (degraders + X_c + X_ch + X_pr + X_li)
          fermentable: 1000 * (S_su + S_aa + S_fa)
          all_N: 14000 * (S_IN + N_bac * degraders + N_xc * X_c + N_aa * (X_pr + S_aa) + N_I * (X_I + S_I))
        concentrations:
          X_S: slow
          S_F: fermentable
          S_A: 1000 * VFA
          S_I: 1000 * S_I
          X_I: 1000 * X_I
          S_NH4: all_N - iN_XS * slow - iN_SF * fermentable - 1000 * (iN_SI * S_I + iN_XI * X_I)
          S_PO4: S_TP - iP_XS * slow - iP_SF * fermentable - 1000 * (iP_SI * S_I + iP_XI * X_I)
          S_ALK: 1000 * S_hco3
        loses: {COD: 1000 * (S_ch4 + S_h2)}
      dewatering: {type: thickener, inlets: digested, overflow: centrate, underflow: cake, TSS: 250 g/L}
      centrate_line: {type: splitter, inlets: centrate, outlets: [reject, hauled]}
    flows: {reject: returned_share * centrate_Q}
    leaving: [effluent, cake, hauled]
    limits: {effluent_TP: 8, effluent_TN: 18}
    costs:
      pumping: {recycle: 0.004, returned: 0.008, waste: 0.05}
      sludge: cake
      methane: digester_methane
