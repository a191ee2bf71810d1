"""How individuals move between cells: on an interval, on a lattice, or in a network."""
