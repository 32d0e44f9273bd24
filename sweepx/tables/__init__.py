"""Users' tables, from bytes to numbers in a unit."""
