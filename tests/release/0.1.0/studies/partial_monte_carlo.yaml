# Synthetic. Draws in two blocks, of which the cube holds one. The analysis is still to come.
model: ../models/synthetic.py:algebra
outputs: [linear]
uncertain:
  parameters:
    a: {uniform: {min: -1, max: 1}}
monte_carlo: {n: 2048, seed: 1}
