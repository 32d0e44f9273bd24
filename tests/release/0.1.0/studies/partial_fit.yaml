# Synthetic. The straight line of fit.yaml from three blocks of starts, of which the cube holds two.
model: ../models/synthetic.py:algebra
outputs: [product]
fit:
  data: synthetic_measurements.csv
  errors: 0.2
  estimate:
    a: {start: 2, min: -10, max: 10}
    b: {start: 1, min: -10, max: 10}
  starts: 130
