"""Adaptive time stepping for one trajectory."""
