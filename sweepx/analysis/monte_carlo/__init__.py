"""Statistics of a Monte Carlo sample."""
