# Synthetic. The branches of a chemostat, which cross at D = 1.
model: ../models/synthetic.py:chemostat
outputs: [S, X]
continuation:
  vary:
    D: {min: 0.2, max: 1.5}
  derivatives: [k]
