# Synthetic. The washout point D = 2 k of a chemostat, for each draw of k.
model: ../models/synthetic.py:chemostat
outputs: [X]
continuation:
  vary:
    D: {min: 0.2, max: 1.5}
uncertain:
  parameters: {k: +-20%}
monte_carlo: {n: 4, seed: 1}
