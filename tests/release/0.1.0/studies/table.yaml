# Synthetic. A run for each row of a table, with labels and a unit to convert.
model: ../models/synthetic.py:algebra
outputs: [linear]
table: synthetic_rows.csv
