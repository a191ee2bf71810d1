"""The search behind `attractors`: hard on a coarse lattice, then from neighbour to neighbour."""
