description: "An anaerobic, anoxic and aerobic plant with ASM2d at 15 degC: BSM1 with two more tanks in front"
include: asm2d

parameters:
  # The rates at 15 degC, as the benchmark group has rounded them
  K_h: {value: 2.46, source: BSM1 with ASM2d}
  mu_H: {value: 4.23, source: BSM1 with ASM2d}
  q_fe: {value: 2.11, source: BSM1 with ASM2d}
  b_H: {value: 0.28, source: BSM1 with ASM2d}
  q_PHA: {value: 2.46, source: BSM1 with ASM2d}
  q_PP: {value: 1.23, source: BSM1 with ASM2d}
  mu_PAO: {value: 0.82, source: BSM1 with ASM2d}
  b_PAO: {value: 0.14, source: BSM1 with ASM2d}
  b_PP: {value: 0.14, source: BSM1 with ASM2d}
  b_PHA: {value: 0.14, source: BSM1 with ASM2d}
  mu_AUT: {value: 0.61, source: BSM1 with ASM2d}
  b_AUT: {value: 0.09, source: BSM1 with ASM2d}
  # The plant
  Q0: {value: 18446, unit: m3/d, min: 0, description: Influent flow, source: BSM1 with ASM2d}
  Qa: {value: 55338, unit: m3/d, min: 0, description: Internal recycle, source: BSM1 with ASM2d}
  Qr: {value: 18446, unit: m3/d, min: 0, description: Return sludge, source: BSM1 with ASM2d}
  Qw: {value: 385, unit: m3/d, min: 0, description: Waste sludge, source: BSM1 with ASM2d}
  V1: {value: 1000, unit: m3, min: 0, description: Volume of tank 1, source: BSM1 with ASM2d}
  V2: {value: 1000, unit: m3, min: 0, description: Volume of tank 2, source: BSM1 with ASM2d}
  V3: {value: 1000, unit: m3, min: 0, description: Volume of tank 3, source: BSM1 with ASM2d}
  V4: {value: 1000, unit: m3, min: 0, description: Volume of tank 4, source: BSM1 with ASM2d}
  V5: {value: 1333, unit: m3, min: 0, description: Volume of tank 5, source: BSM1 with ASM2d}
  V6: {value: 1333, unit: m3, min: 0, description: Volume of tank 6, source: BSM1 with ASM2d}
  V7: {value: 1333, unit: m3, min: 0, description: Volume of tank 7, source: BSM1 with ASM2d}
  KLa5: {value: 240, unit: 1/d, min: 0, description: Oxygen transfer in tank 5, source: BSM1 with ASM2d}
  KLa6: {value: 240, unit: 1/d, min: 0, description: Oxygen transfer in tank 6, source: BSM1 with ASM2d}
  KLa7: {value: 240, unit: 1/d, min: 0, description: Oxygen transfer in tank 7, source: BSM1 with ASM2d}
  SO_sat: {value: 8, unit: g O2/m3, min: 0, description: Oxygen at saturation, source: BSM1 with ASM2d}
  area: {value: 1500, unit: m2, min: 0, description: Area of the settler, source: BSM1}
  height: {value: 4, unit: m, min: 0, description: Depth of the settler, source: BSM1}
  v0: {value: 474, unit: m/d, min: 0, description: Scale of the settling velocity, source: BSM1}
  v0_max: {value: 250, unit: m/d, min: 0, description: Greatest settling velocity, source: BSM1}
  rh: {value: 0.000576, unit: m3/g, min: 0, description: Hindered settling, source: BSM1}
  rp: {value: 0.00286, unit: m3/g, min: 0, description: Flocculant settling, source: BSM1}
  fns: {value: 0.00228, min: 0, max: 1, description: Share of the solids that does not settle, source: BSM1}
  Xt: {value: 3000, unit: g/m3, min: 0, description: TSS above which a layer hinders the one over it, source: BSM1}

reactor:
  plant:
    units:
      influent:
        type: influent
        flow: Q0
        concentrations:
          {S_F: 41.7, S_A: 27.8, S_I: 30, S_NH4: 40.04, S_PO4: 9.01, S_ALK: 7, X_I: 51.2, X_S: 202.32, X_H: 28.17,
           S_O2: 0, S_NO3: 0, X_MeOH: 0}
      tank1: {type: tank, inlets: [influent, returned], volume: V1}
      tank2: {type: tank, inlets: tank1, volume: V2}
      tank3: {type: tank, inlets: [tank2, recycle], volume: V3}
      tank4: {type: tank, inlets: tank3, volume: V4}
      tank5: {type: tank, inlets: tank4, volume: V5, aeration: {S_O2: {kLa: KLa5, saturation: SO_sat}}}
      tank6: {type: tank, inlets: tank5, volume: V6, aeration: {S_O2: {kLa: KLa6, saturation: SO_sat}}}
      tank7: {type: tank, inlets: tank6, volume: V7, aeration: {S_O2: {kLa: KLa7, saturation: SO_sat}}}
      liquor: {type: splitter, inlets: tank7, outlets: [recycle, feed]}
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
