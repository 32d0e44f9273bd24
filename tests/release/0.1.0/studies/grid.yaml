# Synthetic. A grid with scenarios, a condition, and runs that fail.
model: ../models/synthetic.py:algebra
derived: {high: linear > 6}
outputs: [linear, root, high]
grid:
  a: [-1, 1, 4]
  b: {from: 0, to: 2, count: 3}
scenarios:
  none: {c: 0}
  all: {c: 1}
