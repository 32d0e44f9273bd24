"""The kinds of unit that a plant is made of."""
