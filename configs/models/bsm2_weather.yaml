# The pattern is synthetic, and its values are assumed. It is not the benchmark's 609-day influent.
description: BSM2 under a generated influent, from the first of January
include: bsm2

derived:
  temperature:
    formula: T_in - 5 * cos(2 * pi * (time - 30) / 365)
    unit: degC
    description: Temperature outside the digester

reactor:
  plant:
    units:
      influent:
        pattern:
          daily: 0.25
          daily_load: 0.4
          weekend: 0.15
          seasonal: 0.1
          wettest: 30 d
          day_to_day: 0.1
          rainy_days: 0.2
          rain: 0.3
