"""The group `plant`, which any job on a plant adds to its cube: the flowsheet, the limits and the tables."""
