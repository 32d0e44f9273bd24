# Synthetic. Steady states of a chemostat in two blocks, of which the cube holds one.
model: ../models/synthetic.py:chemostat
outputs: [X]
grid:
  D: {from: 0.05, to: 1.6, count: 32}
  S_in: {from: 1.01, to: 2.27, count: 64}
