"""The best values of some inputs, under limits and uncertainty.

`criteria.py` turns the runs of a candidate into its scores, and `trials.py` remembers them. `search.py` looks
everywhere with few draws, and `refine.py` nearby with many. `optimum.py` joins the two, `verdict.py` judges
the result, and `checks.py` and `front.py` ask further questions in the same way.
"""
