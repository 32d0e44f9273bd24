# Synthetic. Sobol indices of first and second order: a causes 1/4 of the variance, and b with c the rest.
model: ../models/synthetic.py:algebra
outputs: [product]
uncertain:
  parameters:
    a: {uniform: {min: -1, max: 1}}
    b: {uniform: {min: -1, max: 1}}
    c: {uniform: {min: -3, max: 3}}
sobol: {n: 128, seed: 1, second_order: true}
