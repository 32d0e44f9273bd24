"""The kinds of figure that sections are made of."""
