# A reconstruction of the plant in Revilla, Galán and Viguri (2016), Bioresource Technology 220, 572-583.
# The paper's tables were not available, so this has its structure but not its constants.
# Each `source` starts with the constant's standing. The defaults are case A.
description: "Biofilm activated sludge with predators, a reconstruction: two moving beds, a tank and a clarifier"

parameters:
  YH: {value: 0.625, unit: g COD/g COD, min: 0.01, max: 1, description: Yield of heterotrophs, source: "standard, ASM2d"}
  YA: {value: 0.24, unit: g COD/g N, min: 0.01, description: Yield of nitrifiers, source: "standard, ASM2d"}
  YP: {value: 0.36, unit: g COD/g COD, min: 0.01, max: 1, description: Yield of predators, source: "calibrated, case A"}
  f: {value: 0.1, min: 0, max: 0.99, description: Share of dead biomass that is inert, source: "standard, ASM2d; assumed for predators"}
  muH: {value: 6, unit: 1/d, min: 0, description: Maximum growth rate of heterotrophs, source: "standard, ASM2d"}
  muA: {value: 1, unit: 1/d, min: 0, description: Maximum growth rate of nitrifiers, source: "standard, ASM2d"}
  muP: {value: 1, unit: 1/d, min: 0, description: Maximum growth rate of predators, source: assumed}
  bH: {value: 0.4, unit: 1/d, min: 0, description: Lysis of heterotrophs, source: "standard, ASM2d"}
  bA: {value: 0.15, unit: 1/d, min: 0, description: Lysis of nitrifiers, source: "standard, ASM2d"}
  bP: {value: 0.2, unit: 1/d, min: 0, description: Lysis of predators, source: "calibrated, case A"}
  KP: {value: 650, unit: g COD/m3, min: 0, description: Half-saturation for prey, source: "calibrated, case A"}
  phi: {value: 0.1, min: 0, description: Predators' taste for nitrifiers, source: "calibrated, case A"}
  qfe: {value: 3, unit: 1/d, min: 0, description: Maximum fermentation rate, source: "standard, ASM2d"}
  kH: {value: 3, unit: 1/d, min: 0, description: Maximum hydrolysis rate, source: "standard, ASM2d"}
  KX: {value: 0.1, unit: g COD/g COD, min: 0, description: Half-saturation for hydrolysis, source: "standard, ASM2d"}
  ka: {value: 0.08, unit: m3/g COD/d, min: 0, description: Ammonification rate, source: "standard, not checked against a source"}
  KS: {value: 4, unit: g COD/m3, min: 0, description: Half-saturation for SF and SA, source: "standard, ASM2d"}
  KO2: {value: 0.2, unit: g O2/m3, min: 0, description: Half-saturation for oxygen, source: "standard, ASM2d; assumed for predators"}
  KNO3: {value: 0.5, unit: g N/m3, min: 0, description: Half-saturation for nitrate, source: "standard, ASM2d"}
  KNH4: {value: 0.05, unit: g N/m3, min: 0, description: Half-saturation for ammonium as a nutrient, source: "standard, ASM2d"}
  KPO4: {value: 0.01, unit: g P/m3, min: 0, description: Half-saturation for phosphate, source: "standard, ASM2d"}
  KO2_A: {value: 0.5, unit: g O2/m3, min: 0, description: Half-saturation of nitrifiers for oxygen, source: "standard, ASM2d"}
  KNH4_A: {value: 1, unit: g N/m3, min: 0, description: Half-saturation of nitrifiers for ammonium, source: "standard, ASM2d"}
  eta_growth: {value: 0.8, min: 0, description: Anoxic over aerobic growth, source: "standard, ASM2d"}
  eta_anoxic: {value: 0.6, min: 0, description: Anoxic over aerobic hydrolysis, source: "standard, ASM2d"}
  eta_anaerobic: {value: 0.4, min: 0, description: Anaerobic over aerobic hydrolysis, source: "standard, ASM2d"}
  iN_bio: {value: 0.07, unit: g N/g COD, min: 0, description: N in biomass, source: "standard, ASM2d; assumed for predators"}
  iP_bio: {value: 0.02, unit: g P/g COD, min: 0, description: P in biomass, source: "standard, ASM2d; assumed for predators"}
  iN_XS: {value: 0.04, unit: g N/g COD, min: 0, description: N in degradable solids, source: "standard, ASM2d"}
  iP_XS: {value: 0.01, unit: g P/g COD, min: 0, description: P in degradable solids, source: "standard, ASM2d"}
  iN_XI: {value: 0.02, unit: g N/g COD, min: 0, description: N in inert solids, source: "standard, ASM2d"}
  iP_XI: {value: 0.01, unit: g P/g COD, min: 0, description: P in inert solids, source: "standard, ASM2d"}

  sP: {value: 1, min: 0, max: 1, description: Switch for grazing in the sludge tank, source: printed}
  sH: {value: 1, min: 0, max: 1, description: Switch for hydrolysis in the sludge tank, source: printed}
  sC: {value: 1, min: 0, max: 1, description: Switch for hydrolysis of cellulose in the sludge tank, source: printed}
  sP_mbbr1: {value: 0, min: 0, max: 1, description: Switch for grazing in the first bed, source: "inferred from its loading"}
  sH_mbbr1: {value: 0, min: 0, max: 1, description: Switch for hydrolysis in the first bed, source: "inferred from its loading"}
  sP_mbbr2: {value: 0, min: 0, max: 1, description: Switch for grazing in the second bed, source: "inferred from its loading; 1 in case B"}
  sH_mbbr2: {value: 0, min: 0, max: 1, description: Switch for hydrolysis in the second bed, source: "inferred from its loading; 1 in case B"}

  Q_in: {value: 42000, unit: m3/d, min: 0, description: Influent flow, source: "calibrated, weakly determined"}
  SF_in: {value: 842.9, unit: g COD/m3, min: 0, description: Fermentable COD in the influent, source: "inferred, given the flow"}
  SI_in: {value: 281.0, unit: g COD/m3, min: 0, description: Inert COD in the influent, source: "inferred, given the flow"}
  ND_in: {value: 32.59, unit: g N/m3, min: 0, description: Urea dosed, source: "assumed, five times the P dose"}
  PO4_in: {value: 6.518, unit: g P/m3, min: 0, description: Phosphate dosed, source: "calibrated to the beds' removal"}
  XC_in: {value: 282.1, unit: g COD/m3, min: 0, description: Cellulose in the influent, source: "calibrated to the beds' solids"}
  X_seed: {value: 0.01, unit: g COD/m3, min: 0, description: Each of the three organisms in the influent, source: assumed}
  SRT: {value: 19, unit: d, min: 0, description: Sludge age, source: printed}
  return_ratio: {value: 1, min: 0, description: Return sludge over influent, source: assumed}
  V_mbbr: {value: 5331, unit: m3, min: 0, description: Volume of each bed, source: "printed; inferred to be that of each"}
  V_sludge: {value: 47000, unit: m3, min: 0, description: Volume of the sludge tank, source: printed}
  carrier: {value: 90, unit: m2/m3, min: 0, description: Area of film per volume of bed, source: "printed, 10% fill of 900 m2/m3"}
  DO_mbbr: {value: 3, unit: g O2/m3, min: 0, description: Oxygen in the beds, source: assumed}
  DO_sludge: {value: 2, unit: g O2/m3, min: 0, description: Oxygen in the sludge tank, source: assumed}
  clarifier_area: {value: 2071.5, unit: m2, min: 0, description: Area of the clarifiers, source: "inferred, at an assumed depth of 4 m"}
  clarifier_depth: {value: 4, unit: m, min: 0, description: Depth of the clarifiers, source: assumed}
  fns: {value: 0.0145, min: 0, max: 1, description: Share of the solids that does not settle, source: "calibrated to the capture"}

  density: {value: 40000, unit: g COD/m3, min: 0, description: Density of the film, source: assumed}
  detachment: {value: 2000, unit: 1/m/d, min: 0, description: Detachment speed over thickness squared, source: assumed}
  attachment: {value: 0.002, unit: m/d, min: 0, description: Speed at which suspended solids attach, source: assumed}
  mixing: {value: 1e-9, unit: m2/d, min: 0, description: Diffusivity of solids in the film, source: assumed}
  boundary_layer: {value: 1e-4, unit: m, min: 0, description: Thickness of the boundary layer, source: assumed}
  diffusivity_factor: {value: 0.8, min: 0, description: Diffusivity in the film over that in water, source: assumed}

derived:
  aerobic: monod(O2, KO2)
  anoxic: (1 - aerobic) * monod(NO3, KNO3)
  anaerobic: 1 - aerobic - anoxic
  growth: muH * monod(NH4, KNH4) * monod(PO4, KPO4) * XH / (abs(SF) + abs(SA) + 1e-9)
  grazing: sP * muP / (YP * (1 - f)) * aerobic * XP / (KP + XH + phi * XA + 1e-9)
  hydrolysis: kH * (aerobic + eta_anoxic * anoxic + eta_anaerobic * anaerobic) * XH
  COD_filtered: {formula: SF + SA + SI, unit: g COD/m3, description: Filtered COD}
  TN: {formula: NO3 + NH4 + ND, unit: g N/m3, description: Dissolved nitrogen}
  TSS: {formula: 0.9 * (XH + XA + XP) + 0.75 * (XS + XI) + XC / 1.185, unit: g/m3, description: Suspended solids}
  share_XH: {formula: 90 * XH / (TSS + 1e-30), unit: "%", description: Heterotrophs in the solids}
  share_XA: {formula: 90 * XA / (TSS + 1e-30), unit: "%", description: Nitrifiers in the solids}
  share_XP: {formula: 90 * XP / (TSS + 1e-30), unit: "%", description: Predators in the solids}
  share_XS: {formula: 75 * XS / (TSS + 1e-30), unit: "%", description: Degradable matter in the solids}
  share_XI: {formula: 75 * XI / (TSS + 1e-30), unit: "%", description: Inert matter in the solids}
  share_XC: {formula: 100 / 1.185 * XC / (TSS + 1e-30), unit: "%", description: Cellulose in the solids}
  N_in_solids: {formula: iN_bio * (XH + XA + XP) + iN_XS * XS + iN_XI * XI, unit: g N/m3, description: Nitrogen in solids}
  P_in_solids: {formula: iP_bio * (XH + XA + XP) + iP_XS * XS + iP_XI * XI, unit: g P/m3, description: Phosphorus in solids}
  removed_mbbr1:
    formula: Q_in * (influent_COD_filtered - mbbr1_COD_filtered) / 1e6
    unit: t/d
    description: Filtered COD removed in the first bed
  removed_mbbr2:
    formula: Q_in * (mbbr1_COD_filtered - mbbr2_COD_filtered) / 1e6
    unit: t/d
    description: Filtered COD removed in the second bed
  removed_sludge:
    formula: Q_in * (mbbr2_COD_filtered - sludge_COD_filtered) / 1e6
    unit: t/d
    description: Filtered COD removed in the sludge tank
  COD_removal:
    formula: 100 * (1 - effluent_COD_filtered / influent_COD_filtered)
    unit: "%"
    description: Filtered COD removed in the plant
  loading_mbbr2:
    formula: Q_in * (mbbr1_SF + mbbr1_SA) / (carrier * V_mbbr)
    unit: g COD/m2/d
    description: Degradable soluble COD reaching the second bed, per area of film
  sludge_production:
    formula: (effluent_Q * effluent_TSS + waste_Q * waste_TSS) / 1e6
    unit: t/d
    description: Solids that leave the plant
  N_demand:
    formula: (effluent_Q * effluent_N_in_solids + waste_Q * waste_N_in_solids) / 1000
    unit: kg N/d
    description: Nitrogen that leaves in solids
  P_demand:
    formula: (effluent_Q * effluent_P_in_solids + waste_Q * waste_P_in_solids) / 1000
    unit: kg P/d
    description: Phosphorus that leaves in solids
  capture:
    formula: 100 * (1 - effluent_TSS / sludge_TSS)
    unit: "%"
    description: Solids that the clarifier holds back

# The diffusivities are assumed. That of N2 only carries the gas out of the film.
components:
  O2: {unit: g O2/m3, initial: 2, diffusivity: 2.1e-4, composition: {COD: -1}, description: Dissolved oxygen}
  SF: {unit: g COD/m3, initial: 100, diffusivity: 0.6e-4, composition: {COD: 1}, description: Fermentable substrate}
  SA: {unit: g COD/m3, initial: 10, diffusivity: 1e-4, composition: {COD: 1}, description: Fermentation products}
  SI: {unit: g COD/m3, initial: SI_in, composition: {COD: 1}, description: Soluble inert matter}
  NH4: {unit: g N/m3, initial: 10, diffusivity: 1.7e-4, composition: {N: 1}, description: Ammonium}
  ND: {unit: g N/m3, initial: 1, diffusivity: 1.2e-4, composition: {N: 1}, description: Urea and other organic nitrogen}
  NO3: {unit: g N/m3, diffusivity: 1.6e-4, composition: {COD: -64/14, N: 1}, description: Nitrate}
  N2: {unit: g N/m3, gas: true, diffusivity: 1.6e-4, composition: {COD: -24/14, N: 1}, description: Dinitrogen}
  PO4: {unit: g P/m3, initial: 2, diffusivity: 0.8e-4, composition: {P: 1}, description: Phosphate}
  XH: {unit: g COD/m3, initial: 300, particulate: true, composition: {COD: 1, N: iN_bio, P: iP_bio}, description: Heterotrophs}
  XA: {unit: g COD/m3, initial: 20, particulate: true, composition: {COD: 1, N: iN_bio, P: iP_bio}, description: Nitrifiers}
  XP: {unit: g COD/m3, initial: 500, particulate: true, composition: {COD: 1, N: iN_bio, P: iP_bio}, description: Predators}
  XS: {unit: g COD/m3, initial: 20, particulate: true, composition: {COD: 1, N: iN_XS, P: iP_XS}, description: Degradable solids}
  XI: {unit: g COD/m3, initial: 1000, particulate: true, composition: {COD: 1, N: iN_XI, P: iP_XI}, description: Inert solids}
  XC: {unit: g COD/m3, initial: 20, particulate: true, composition: {COD: 1}, description: Cellulose}

processes:
  aerobic_growth_SF:
    rate: growth * monod(SF, KS) * SF * aerobic
    stoichiometry: {SF: -1/YH, XH: 1, O2: "?", NH4: "?", PO4: "?"}
  aerobic_growth_SA:
    rate: growth * monod(SA, KS) * SA * aerobic
    stoichiometry: {SA: -1/YH, XH: 1, O2: "?", NH4: "?", PO4: "?"}
  anoxic_growth_SF:
    rate: growth * monod(SF, KS) * SF * eta_growth * anoxic
    stoichiometry: {SF: -1/YH, XH: 1, NO3: -(1 - YH)/(YH * 40/14), N2: (1 - YH)/(YH * 40/14), NH4: "?N", PO4: "?P"}
  anoxic_growth_SA:
    rate: growth * monod(SA, KS) * SA * eta_growth * anoxic
    stoichiometry: {SA: -1/YH, XH: 1, NO3: -(1 - YH)/(YH * 40/14), N2: (1 - YH)/(YH * 40/14), NH4: "?N", PO4: "?P"}
  fermentation:
    rate: qfe * anaerobic * monod(SF, KS) * XH
    stoichiometry: {SF: -1, SA: 1}
  nitrification:
    rate: muA * monod(O2, KO2_A) * monod(NH4, KNH4_A) * monod(PO4, KPO4) * XA
    stoichiometry: {XA: 1, NO3: 1/YA, O2: "?", NH4: "?", PO4: "?"}
  grazing_XH:
    rate: grazing * XH
    stoichiometry: {XH: -1, XI: f, XP: YP * (1 - f), O2: "?", NH4: "?", PO4: "?"}
  grazing_XA:
    rate: grazing * phi * XA
    stoichiometry: {XA: -1, XI: f, XP: YP * (1 - f), O2: "?", NH4: "?", PO4: "?"}
  lysis_XH:
    rate: bH * XH
    stoichiometry: {XH: -1, XI: f, XS: 1 - f, NH4: "?", PO4: "?"}
  lysis_XA:
    rate: bA * XA
    stoichiometry: {XA: -1, XI: f, XS: 1 - f, NH4: "?", PO4: "?"}
  lysis_XP:
    rate: bP * XP
    stoichiometry: {XP: -1, XI: f, XS: 1 - f, NH4: "?", PO4: "?"}
  hydrolysis_XS:
    rate: sH * hydrolysis * XS / (KX * XH + XS + 1e-9)
    stoichiometry: {XS: -1, SF: 1, ND: iN_XS, PO4: iP_XS}
  hydrolysis_XC:
    rate: sC * hydrolysis * XC / (KX * XH + XC + 1e-9)
    stoichiometry: {XC: -1, SF: 1}
  ammonification:
    rate: ka * ND * XH
    stoichiometry: {ND: -1, NH4: 1}

reactor:
  plant:
    units:
      influent:
        type: influent
        flow: Q_in
        concentrations: {SF: SF_in, SI: SI_in, ND: ND_in, PO4: PO4_in, XC: XC_in, XH: X_seed, XA: X_seed, XP: X_seed}
      mbbr1:
        type: biofilm
        inlets: influent
        volume: V_mbbr
        fixed: {O2: DO_mbbr}
        parameters: {sP: sP_mbbr1, sH: sH_mbbr1, sC: 0}
        initial: &bed {XA: 0.01, XP: 0.01, XI: 5, XC: XC_in}
        film: &film
          area: carrier
          density: density
          seed: {XH: 0.8, XP: 0.05, XS: 0.1, XI: 0.05}
          initial_thickness: 150e-6
          detachment: detachment * film_thickness^2
          attachment: attachment
          mixing: mixing
          boundary_layer: boundary_layer
          diffusivity_factor: diffusivity_factor
          excluded: [XC]
          cells: 8
          grading: 1.4
          order: 1
      mbbr2:
        type: biofilm
        inlets: mbbr1
        volume: V_mbbr
        fixed: {O2: DO_mbbr}
        parameters: {sP: sP_mbbr2, sH: sH_mbbr2, sC: 0}
        initial: *bed
        film: *film
      sludge: {type: tank, inlets: [mbbr2, returned], volume: V_sludge, fixed: {O2: DO_sludge}}
      clarifier:
        type: settler
        inlets: sludge
        overflow: effluent
        underflow: underflow
        area: clarifier_area
        depth: clarifier_depth
        f_ns: fns
        solutes: as_feed
      pumps: {type: splitter, inlets: underflow, outlets: [returned, waste]}
    flows:
      returned: return_ratio * Q_in
      waste: {SRT: SRT}
    leaving: [effluent, waste]
    report: [influent, mbbr1, mbbr2, sludge, underflow, effluent]
