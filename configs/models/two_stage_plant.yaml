# A made-up plant: an anoxic and an aerated tank with ASM1, oxygen under PI control, and a set sludge age.
include: asm1
parameters:
  SRT: {value: 12, unit: d, min: 0}
  DO: {value: 2, unit: g O2/m3, min: 0}
reactor:
  plant:
    units:
      sewage:
        type: influent
        flow: 10000
        concentrations: {SI: 30, SS: 70, XI: 50, XS: 200, XBH: 30, SNH: 32, SND: 7, XND: 10, SALK: 7}
      anoxic: {type: tank, inlets: [sewage, recycle, returned], volume: 1200}
      aerated:
        type: tank
        inlets: anoxic
        volume: 2800
        aeration: {SO: {kLa: blower, saturation: 8}}
      weir: {type: splitter, inlets: aerated, outlets: [recycle, liquor]}
      clarifier: {type: clarifier, inlets: liquor, overflow: effluent, underflow: sludge, retention: 0.997}
      pumps: {type: splitter, inlets: sludge, outlets: [returned, waste]}
    flows:
      recycle: 3 * sewage_Q
      returned: sewage_Q
      waste: {SRT: SRT}
    controllers:
      blower: {measure: aerated_SO, set_point: DO, gain: 25, integral_time: 3 min, max: 360, initial: 150, unit: 1/d}
    leaving: [effluent, waste]
