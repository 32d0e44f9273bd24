# Synthetic. The washout boundary D = S_in / 2 of a chemostat, over a map.
model: ../models/synthetic.py:chemostat
outputs: [X]
continuation:
  vary:
    D: {min: 0.2, max: 2}
    S_in: {min: 1, max: 3}
grid:
  D: [0.4, 0.9, 1.9]
  S_in: [1, 2, 3]
