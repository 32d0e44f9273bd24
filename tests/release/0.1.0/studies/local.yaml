# Synthetic. Derivatives at the medians, steps to either side, and derivatives averaged over draws.
model: ../models/synthetic.py:algebra
outputs: [product]
uncertain:
  parameters:
    b: {uniform: {min: 1, max: 3}}
    c: {uniform: {min: 2, max: 4}}
local: {step: 10 %, n: 32, seed: 1}
