"""Numerics on plain arrays: solvers, linear algebra and the two backends."""
