# Synthetic. A Monte Carlo study that keeps no runs.
model: ../models/synthetic.py:algebra
outputs: [linear]
uncertain:
  parameters:
    a: {uniform: {min: -1, max: 1}}
    b: {uniform: {min: -1, max: 1}}
    c: {uniform: {min: -3, max: 3}}
monte_carlo: {n: 256, seed: 1, keep: summary}
