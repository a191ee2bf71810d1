"""Sensitivity: how results respond to parameters."""
