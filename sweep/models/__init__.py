"""Built-in models. Each function returns an ordinary `sweep.Model`."""

from sweep.models.competition import competition
from sweep.models.food_web import food_web
from sweep.models.lotka_volterra import lotka_volterra
from sweep.models.pairwise import pairwise, stress_gradient
from sweep.models.predator_prey import predator_prey

__all__ = [
    "competition",
    "food_web",
    "lotka_volterra",
    "pairwise",
    "predator_prey",
    "stress_gradient",
]
