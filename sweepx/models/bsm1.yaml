description: "Benchmark Simulation Model no. 1, open loop: five tanks with ASM1 and a ten-layer settler"
include: asm1

parameters:
  Q0: {value: 18446, unit: m3/d, min: 0, description: Influent flow, source: BSM1}
  Qa: {value: 55338, unit: m3/d, min: 0, description: Internal recycle, source: BSM1}
  Qr: {value: 18446, unit: m3/d, min: 0, description: Return sludge, source: BSM1}
  Qw: {value: 385, unit: m3/d, min: 0, description: Waste sludge, source: BSM1}
  V1: {value: 1000, unit: m3, min: 0, description: Volume of tank 1, source: BSM1}
  V2: {value: 1000, unit: m3, min: 0, description: Volume of tank 2, source: BSM1}
  V3: {value: 1333, unit: m3, min: 0, description: Volume of tank 3, source: BSM1}
  V4: {value: 1333, unit: m3, min: 0, description: Volume of tank 4, source: BSM1}
  V5: {value: 1333, unit: m3, min: 0, description: Volume of tank 5, source: BSM1}
  KLa1: {value: 0, unit: 1/d, min: 0, description: Oxygen transfer in tank 1, source: BSM1}
  KLa2: {value: 0, unit: 1/d, min: 0, description: Oxygen transfer in tank 2, source: BSM1}
  KLa3: {value: 240, unit: 1/d, min: 0, description: Oxygen transfer in tank 3, source: BSM1}
  KLa4: {value: 240, unit: 1/d, min: 0, description: Oxygen transfer in tank 4, source: BSM1}
  KLa5: {value: 84, unit: 1/d, min: 0, description: Oxygen transfer in tank 5, source: BSM1}
  SO_sat: {value: 8, unit: g O2/m3, min: 0, description: Oxygen at saturation, source: BSM1}
  area: {value: 1500, unit: m2, min: 0, description: Area of the settler, source: BSM1}
  height: {value: 4, unit: m, min: 0, description: Depth of the settler, source: BSM1}
  v0: {value: 474, unit: m/d, min: 0, description: Scale of the settling velocity, source: BSM1}
  v0_max: {value: 250, unit: m/d, min: 0, description: Greatest settling velocity, source: BSM1}
  rh: {value: 0.000576, unit: m3/g, min: 0, description: Hindered settling, source: BSM1}
  rp: {value: 0.00286, unit: m3/g, min: 0, description: Flocculant settling, source: BSM1}
  fns: {value: 0.00228, min: 0, max: 1, description: Share of the solids that does not settle, source: BSM1}
  Xt: {value: 3000, unit: g/m3, min: 0, description: TSS above which a layer hinders the one over it, source: BSM1}

derived:
  EQ:
    formula: (2 * effluent_TSS + effluent_COD + 30 * effluent_TKN + 10 * effluent_SNO + 2 * effluent_BOD5) * effluent_Q / 1000
    unit: kg/d
    take: mean
    description: Effluent quality index
  AE:
    formula: SO_sat * (V1 * KLa1 + V2 * KLa2 + V3 * KLa3 + V4 * KLa4 + V5 * KLa5) / 1800
    unit: kWh/d
    take: mean
    description: Aeration energy
  PE:
    formula: 0.004 * Qa + 0.008 * Qr + 0.05 * Qw
    unit: kWh/d
    take: mean
    description: Pumping energy
  ME:
    formula: 24 * 0.005 * (V1 * (KLa1 < 20) + V2 * (KLa2 < 20) + V3 * (KLa3 < 20) + V4 * (KLa4 < 20) + V5 * (KLa5 < 20))
    unit: kWh/d
    take: mean
    description: Mixing energy, for the tanks that aeration does not stir

reactor:
  plant:
    units:
      influent:
        type: influent
        flow: Q0
        concentrations:
          {SI: 30, SS: 69.5, XI: 51.2, XS: 202.32, XBH: 28.17, XBA: 0, XP: 0,
           SO: 0, SNO: 0, SNH: 31.56, SND: 6.95, XND: 10.59, SALK: 7}
      tank1: {type: tank, inlets: [influent, recycle, returned], volume: V1, aeration: {SO: {kLa: KLa1, saturation: SO_sat}}}
      tank2: {type: tank, inlets: tank1, volume: V2, aeration: {SO: {kLa: KLa2, saturation: SO_sat}}}
      tank3: {type: tank, inlets: tank2, volume: V3, aeration: {SO: {kLa: KLa3, saturation: SO_sat}}}
      tank4: {type: tank, inlets: tank3, volume: V4, aeration: {SO: {kLa: KLa4, saturation: SO_sat}}}
      tank5: {type: tank, inlets: tank4, volume: V5, aeration: {SO: {kLa: KLa5, saturation: SO_sat}}}
      liquor: {type: splitter, inlets: tank5, outlets: [recycle, feed]}
      settler:
        type: settler
        inlets: feed
        overflow: effluent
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
      sludge: {type: splitter, inlets: underflow, outlets: [returned, waste]}
    flows: {recycle: Qa, returned: Qr, waste: Qw}
    leaving: [effluent, waste]
    report: [tank1, tank2, tank3, tank4, tank5, underflow, effluent]
