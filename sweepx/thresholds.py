"""Where a statistic stops being trusted. An analysis warns by these, and the report explains them."""

LEAST_TRUSTED_R2 = 0.7
"""Below this R², regression coefficients do not rank the inputs. Assumed: the customary limit."""
