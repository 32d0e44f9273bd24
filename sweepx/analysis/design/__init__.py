"""Which measurements to take next: Bayesian optimal design, linearised at each draw of what is known now.

Chaloner and Verdinelli (1995), Statistical Science 10, 273-304, review the method.
"""
