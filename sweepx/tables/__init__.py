"""Users' tables, from bytes to numbers in a unit.

`load.load_table` takes a table through these steps:

1. `open` reads the file into a `CellGrid` of text, by `delimited` or `workbook`.
2. `header` finds the header, the units and the rows of data.
3. `headings` matches the columns to the study's names, and finds the time column. `blocks` undoes layouts
   that are made for the eye.
4. `where` selects rows.

The resulting `Table` parses a column, by `numbers` or `dates`, only when it is asked for. Only then does
`heading_units` search its heading for a unit, and can `faults` refuse one of its rows.
"""
