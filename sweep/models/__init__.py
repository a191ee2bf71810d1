"""Built-in models. Each function returns an ordinary `sweep.Model`."""

from sweep.models.competition import competition
from sweep.models.predator_prey import predator_prey

__all__ = ["competition", "predator_prey"]
