description: "Benchmark Simulation Model no. 2, open loop: a whole plant with ASM1 and a digester with ADM1"
include: asm1_temperature

parameters:
  Q0: {value: 20648.361, unit: m3/d, min: 0, description: Influent flow, source: BSM2}
  T_in: {value: 14.85808, unit: degC, description: Temperature of the influent, source: BSM2}
  Q_most: {value: 60000, unit: m3/d, min: 0, description: Influent flow beyond which the plant is bypassed, source: BSM2}
  Qa: {value: 61944, unit: m3/d, min: 0, description: Internal recycle, source: BSM2}
  Qr: {value: 20648, unit: m3/d, min: 0, description: Return sludge, source: BSM2}
  Qw: {value: 300, unit: m3/d, min: 0, description: Waste sludge, source: BSM2}
  Q_carbon: {value: 2, unit: m3/d, min: 0, description: Dose of external carbon, source: BSM2}
  COD_carbon: {value: 400000, unit: g COD/m3, min: 0, description: Strength of the external carbon, source: BSM2}
  V1: {value: 1500, unit: m3, min: 0, description: Volume of tank 1, source: BSM2}
  V2: {value: 1500, unit: m3, min: 0, description: Volume of tank 2, source: BSM2}
  V3: {value: 3000, unit: m3, min: 0, description: Volume of tank 3, source: BSM2}
  V4: {value: 3000, unit: m3, min: 0, description: Volume of tank 4, source: BSM2}
  V5: {value: 3000, unit: m3, min: 0, description: Volume of tank 5, source: BSM2}
  KLa1: {value: 0, unit: 1/d, min: 0, description: Oxygen transfer in tank 1 at 15 degC, source: BSM2}
  KLa2: {value: 0, unit: 1/d, min: 0, description: Oxygen transfer in tank 2 at 15 degC, source: BSM2}
  KLa3: {value: 120, unit: 1/d, min: 0, description: Oxygen transfer in tank 3 at 15 degC, source: BSM2}
  KLa4: {value: 120, unit: 1/d, min: 0, description: Oxygen transfer in tank 4 at 15 degC, source: BSM2}
  KLa5: {value: 60, unit: 1/d, min: 0, description: Oxygen transfer in tank 5 at 15 degC, source: BSM2}
  SO_sat: {value: 8, unit: g O2/m3, min: 0, description: Oxygen at saturation at 15 degC, source: BSM2}
  area: {value: 1500, unit: m2, min: 0, description: Area of the settler, source: BSM2}
  height: {value: 4, unit: m, min: 0, description: Depth of the settler, source: BSM2}
  v0: {value: 474, unit: m/d, min: 0, description: Scale of the settling velocity, source: BSM2}
  v0_max: {value: 250, unit: m/d, min: 0, description: Greatest settling velocity, source: BSM2}
  rh: {value: 0.000576, unit: m3/g, min: 0, description: Hindered settling, source: BSM2}
  rp: {value: 0.00286, unit: m3/g, min: 0, description: Flocculant settling, source: BSM2}
  fns: {value: 0.00228, min: 0, max: 1, description: Share of the solids that does not settle, source: BSM2}
  Xt: {value: 3000, unit: g/m3, min: 0, description: TSS above which a layer hinders the one over it, source: BSM2}
  V_primary: {value: 900, unit: m3, min: 0, description: Volume of the primary clarifier, source: BSM2}
  f_corr: {value: 0.65, min: 0, description: Factor on the primary clarifier's removal, source: BSM2}
  f_X: {value: 0.85, min: 0.01, max: 1, description: Share of the COD that is in solids in the primary clarifier, source: BSM2}
  f_PS: {value: 0.007, min: 0, max: 1, description: Share of the primary clarifier's feed that is sludge, source: BSM2}
  TSS_thickener: {value: 70000, unit: g/m3, min: 0, description: Solids in the thickened sludge, source: BSM2}
  capture_thickener: {value: 0.98, min: 0, max: 1, description: Share of the solids that the thickener captures, source: BSM2}
  TSS_cake: {value: 280000, unit: g/m3, min: 0, description: Solids in the cake, source: BSM2}
  capture_dewatering: {value: 0.98, min: 0, max: 1, description: Share of the solids that dewatering captures, source: BSM2}
  V_liq: {value: 3400, unit: m3, min: 0, description: Volume of liquid in the digester, source: BSM2}
  V_gas: {value: 300, unit: m3, min: 0, description: Volume of gas in the digester, source: BSM2}
  frxs_adm: {value: 0.68, min: 0, max: 1, description: Share of the sludge's biomass that the digester can degrade, source: BSM2}
  frlixs: {value: 0.7, min: 0, max: 1, description: Share of lipid in the substrate that has no nitrogen, source: BSM2}
  frlibac: {value: 0.4, min: 0, max: 1, description: Share of lipid in the biomass that has no nitrogen, source: BSM2}
  frxs_as: {value: 0.79, min: 0, max: 1, description: Share of the digester's biomass that is degradable with air, source: BSM2}

# The tanks start near the published steady state. The digester starts from that of its own test.
components:
  XI: {initial: 1500}
  XS: {initial: 50}
  XBH: {initial: 2200}
  XP: {initial: 970}

derived:
  temperature: {formula: T_in, unit: degC, description: Temperature outside the digester}
  SO_sat_T:
    formula: SO_sat * 0.9997743214 / 10.5 * 56.12 * 6791.5 * exp(-66.7354 + 8747.55 / (temperature + 273.15) + 24.4526 * ln((temperature + 273.15) / 100))
    unit: g O2/m3
    description: Oxygen at saturation
  methane: {formula: digester_methane, unit: kg/d, take: mean, description: Methane made}
  # Water that has not been treated counts 0.65 of its degradable COD as BOD5, where an effluent counts 0.25.
  EQ:
    formula: >-
      ((2 * effluent_TSS + effluent_COD + 30 * effluent_TKN + 10 * effluent_SNO + 2 * effluent_BOD5) * effluent_Q
      + 2 * (0.65 / 0.25 - 1) * bypass_BOD5 * bypass_Q) / 1000
    unit: kg/d
    take: mean
    description: Effluent quality index
  IQ:
    formula: (2 * influent_TSS + influent_COD + 30 * influent_TKN + 10 * influent_SNO + 2 * 0.65 / 0.25 * influent_BOD5) * influent_Q / 1000
    unit: kg/d
    take: mean
    description: Influent quality index
  AE:
    formula: SO_sat * (V1 * KLa1 + V2 * KLa2 + V3 * KLa3 + V4 * KLa4 + V5 * KLa5) / 1800
    unit: kWh/d
    take: mean
    description: Aeration energy
  PE:
    formula: 0.004 * recycle_Q + 0.008 * returned_Q + 0.05 * waste_Q + 0.075 * primary_sludge_Q + 0.06 * thickened_Q + 0.004 * reject_Q
    unit: kWh/d
    take: mean
    description: Pumping energy
  ME:
    formula: 0.12 * (V_liq + V1 * (KLa1 < 20) + V2 * (KLa2 < 20) + V3 * (KLa3 < 20) + V4 * (KLa4 < 20) + V5 * (KLa5 < 20))
    unit: kWh/d
    take: mean
    description: Mixing energy, for the digester and the tanks that aeration does not stir
  HE: {formula: 4.186 * (T_ad - temperature) * digester_Q / 3.6, unit: kWh/d, take: mean, description: Heating energy}
  SP: {formula: cake_TSS * cake_Q / 1000, unit: kg/d, take: mean, description: Sludge for disposal}
  EC: {formula: carbon_Q * carbon_COD / 1000, unit: kg COD/d, take: mean, description: External carbon}
  OCI:
    formula: AE + PE + ME + 3 * SP + 3 * EC - 6 * methane + max(0, HE - 7 * methane)
    description: Operating cost index

reactor:
  plant:
    matrices: {adm1: adm1}
    units:
      influent:
        type: influent
        flow: Q0
        concentrations:
          {SI: 27.226191, SS: 58.176186, XI: 92.499001, XS: 363.94347, XBH: 50.683288, XBA: 0, XP: 0,
           SO: 0, SNO: 0, SNH: 23.859466, SND: 5.651606, XND: 16.129816, SALK: 7}
      carbon: {type: influent, flow: Q_carbon, concentrations: {SS: COD_carbon}}
      inlet: {type: splitter, inlets: influent, outlets: [accepted, bypass]}
      raw: {type: mixer, inlets: [accepted, supernatant, reject]}
      primary:
        type: primary
        inlets: raw
        overflow: settled
        underflow: primary_sludge
        volume: V_primary
        f_corr: f_corr
        f_X: f_X
        initial: {SS: 60, XI: 94, XS: 360, XBH: 50, XBA: 0.1, XP: 0.7, SO: 0.02, SNO: 0.1, SNH: 35, SND: 5.5, XND: 16, SALK: 7.7}
      tank1:
        type: tank
        inlets: [settled, recycle, returned, carbon]
        volume: V1
        aeration: {SO: {kLa: KLa1 * kLa_factor, saturation: SO_sat_T}}
      tank2:
        type: tank
        inlets: tank1
        volume: V2
        aeration: {SO: {kLa: KLa2 * kLa_factor, saturation: SO_sat_T}}
      tank3:
        type: tank
        inlets: tank2
        volume: V3
        aeration: {SO: {kLa: KLa3 * kLa_factor, saturation: SO_sat_T}}
      tank4:
        type: tank
        inlets: tank3
        volume: V4
        aeration: {SO: {kLa: KLa4 * kLa_factor, saturation: SO_sat_T}}
      tank5:
        type: tank
        inlets: tank4
        volume: V5
        aeration: {SO: {kLa: KLa5 * kLa_factor, saturation: SO_sat_T}}
      liquor: {type: splitter, inlets: tank5, outlets: [recycle, feed]}
      settler:
        type: settler
        inlets: feed
        overflow: clarified
        underflow: underflow
        area: area
        depth: height
        v0: v0
        v0_max: v0_max
        r_h: rh
        r_p: rp
        f_ns: fns
        X_t: Xt
        solids: as_feed
      effluent: {type: mixer, inlets: [clarified, bypass]}
      sludge: {type: splitter, inlets: underflow, outlets: [returned, waste]}
      thickener:
        type: thickener
        inlets: waste
        overflow: supernatant
        underflow: thickened
        TSS: TSS_thickener
        capture: capture_thickener
      digester_feed: {type: mixer, inlets: [primary_sludge, thickened]}
      to_digester:
        type: asm1_to_adm1
        inlets: digester_feed
        to: adm1
        digester: digester
        frxs: frxs_adm
        frlixs: frlixs
        frlibac: frlibac
      digester: {type: tank, inlets: to_digester, volume: V_liq, headspace: {volume: V_gas}}
      digested: {type: adm1_to_asm1, inlets: digester, to: main, frxs: frxs_as}
      dewatering:
        type: thickener
        inlets: digested
        overflow: reject
        underflow: cake
        TSS: TSS_cake
        capture: capture_dewatering
    flows:
      bypass: max(influent_Q - Q_most, 0)
      primary_sludge: f_PS * raw_Q
      recycle: Qa
      returned: Qr
      waste: Qw
    leaving: [effluent, cake]
    limits: {effluent_TN: 18, effluent_COD: 100, effluent_SNH: 4, effluent_TSS: 30, effluent_BOD5: 10}
    costs:
      pumping: {recycle: 0.004, returned: 0.008, waste: 0.05, primary_sludge: 0.075, thickened: 0.06, reject: 0.004}
      sludge: cake
      methane: digester_methane
      other_energy: ME
