"""Branches of limit cycles, by collocation, and their Floquet multipliers."""
