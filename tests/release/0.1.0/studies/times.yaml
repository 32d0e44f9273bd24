# Synthetic. A run over time, of a model in YAML.
model: ../models/synthetic_tank.yaml
solve: {times: {from: 0, to: 2, count: 5}}
outputs: [S]
grid:
  k: [1, 3]
