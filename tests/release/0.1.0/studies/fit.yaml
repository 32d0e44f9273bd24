# Synthetic. A straight line through five made-up points, with profiles and bootstrap draws.
model: ../models/synthetic.py:algebra
outputs: [product]
fit:
  data: synthetic_measurements.csv
  errors: 0.2
  estimate:
    a: {start: 2, min: -10, max: 10}
    b: {start: 1, min: -10, max: 10}
  starts: 4
  profiles: true
  bootstrap: 40
