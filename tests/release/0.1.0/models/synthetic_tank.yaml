# Synthetic. First-order decay in a stirred tank: S = 10 / (1 + k) (1 - exp(-(1 + k) t)).
parameters:
  k: {value: 1, unit: 1/d, min: 0}
components:
  S: {unit: g/m3, initial: 0}
processes:
  decay: {rate: k * S, stoichiometry: {S: -1}}
reactor:
  tank: {HRT: 1 d, influent: {S: 10}}
