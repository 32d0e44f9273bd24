"""The acids, bases and gases among a matrix's components: pH, speciation and solubility."""
