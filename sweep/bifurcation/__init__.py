"""Continuation: where and why a model's behaviour changes, unstable states included."""

from sweep.bifurcation.api import continuation, curves
from sweep.bifurcation.results import Curves, Diagram, open

__all__ = ["Curves", "Diagram", "continuation", "curves", "open"]
