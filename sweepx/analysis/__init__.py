"""Sampling designs, and the estimators that turn their runs into results. Nothing here reads a study.

- `sampling`: distributions of uncertain inputs, and designs over them.
- `monte_carlo`, `sensitivity`: statistics of stored runs. They do not import each other, and share `runs`,
  `bootstrap` and `noise`.
- `likelihood`: the cost of a model against measurements. `fit` minimises it.
- `continuation`: branches of steady states, and their bifurcations.
"""
