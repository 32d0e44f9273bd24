# Synthetic. Elementary effects, which for a linear model are each slope times its input's range.
model: ../models/synthetic.py:algebra
outputs: [linear]
uncertain:
  parameters:
    a: {uniform: {min: -1, max: 1}}
    b: {uniform: {min: -1, max: 1}}
    c: {uniform: {min: -3, max: 3}}
morris: {n: 20, seed: 1}
