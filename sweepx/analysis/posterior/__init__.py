"""The posterior distribution of a fit's unknowns.

Independent replicates of a sampler (`sampler`, with its `moves`) go from the `prior` to the posterior, helped
by the optima that the fit found (`guides`). `predictive` runs the model at some of the draws. `diagnostics`
judges them, and `dataset` makes the cube's groups.
"""
