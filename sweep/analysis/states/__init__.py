"""The state space: attractors, basins, equilibria and the flow between them."""
