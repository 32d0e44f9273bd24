description: BSM1 with the benchmark's two control loops and its effluent limits
include: bsm1

parameters:
  DO: {value: 2, unit: g O2/m3, min: 0, description: Set point of oxygen in tank 5, source: BSM1}
  nitrate: {value: 1, unit: g N/m3, min: 0, description: Set point of nitrate in tank 2, source: BSM1}
  # Two constants of the open loop become the outputs of controllers.
  KLa5: blower
  Qa: recycle_pump

reactor:
  plant:
    controllers:
      blower:
        {measure: tank5_SO, set_point: DO, gain: 25, integral_time: 0.002, tracking_time: 0.001,
         max: 360, initial: 130, unit: 1/d}
      recycle_pump:
        {measure: tank2_SNO, set_point: nitrate, gain: 10000, integral_time: 0.025, tracking_time: 0.015,
         max: 92230, initial: 16000, unit: m3/d}
    limits: {effluent_TN: 18, effluent_COD: 100, effluent_SNH: 4, effluent_TSS: 30, effluent_BOD5: 10}
    costs:
      pumping: {recycle: 0.004, returned: 0.008, waste: 0.05}
      sludge: waste
      other_energy: ME
