"""Which measurements to take next: Bayesian optimal design, linearised at each draw of what is known now."""
