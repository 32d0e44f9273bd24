# The chance of NOB washout in the SBR, given growth rates estimated from a log, with their correlation.
# First run: sweepx init growth_rate && sweepx run growth_rate.yaml -o growth.zarr
model: hybrid_sbr
grid:
  DO: {from: 0.1, to: 0.4, count: 16}
uncertain:
  source: growth.zarr
monte_carlo: {n: 2000, seed: 1}
outputs: [washout_X_NOB, X_NOB, HRT, N_removal]
