"""Branches of equilibria, and the folds, branch points and Hopf points on them."""
