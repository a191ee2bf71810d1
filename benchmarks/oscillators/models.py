"""Published models that oscillate, each written once for JAX and for plain numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep

Rates = Callable[[Any, Any, Any, Any], tuple[Any, ...]]
TURN = 2 * math.pi


@dataclass(frozen=True)
class Oscillator:
    """`rates(xp)` gives the function of `(t, y, a, b)`, where `a` and `b` are swept.

    Attributes:
        loop: Roughly the time of one loop. Under forcing, exactly its period.
        breaks: The times within a period at which the forcing jumps.
        angle: The first variable is one.
    """

    source: str
    rates: Callable[[Any], Rates]
    start: tuple[float, ...]
    a: tuple[float, float]
    b: tuple[float, float]
    loop: float
    nonnegative: bool = True
    forced: bool = False
    breaks: tuple[float, ...] = ()
    angle: bool = False

    @property
    def model(self) -> sweep.Model:
        rates = self.rates(jnp)
        return sweep.Model(
            lambda t, y, p: rates(t, y, p.a, p.b),
            [f"y{i}" for i in range(len(self.start))],
            {"a": self.a[0], "b": self.b[0]},
            nonnegative=self.nonnegative,
            initial=self.start,
        )

    def points(self, count: int, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(*np.transpose([self.a, self.b]), (count, 2))


def _predator_prey(xp: Any) -> Rates:
    def rates(t: Any, y: Any, capacity: Any, death: Any) -> Any:
        eaten = y[0] * y[1] / (1 + y[0])
        return y[0] * (1 - y[0] / capacity) - eaten, eaten - death * y[1]

    return rates


def _food_chain(xp: Any) -> Rates:
    def rates(t: Any, y: Any, b: Any, death: Any) -> Any:
        grazed, hunted = 5 * y[0] * y[1] / (1 + b * y[0]), 0.1 * y[1] * y[2] / (1 + 2 * y[1])
        return y[0] * (1 - y[0]) - grazed, grazed - hunted - 0.4 * y[1], hunted - death * y[2]

    return rates


def _four_competitors(xp: Any) -> Rates:
    def rates(t: Any, y: Any, s: Any, r: Any) -> Any:
        return (
            y[0] * (1 - y[0] - s * (1.09 * y[1] + 1.52 * y[2])),
            r * y[1] * (1 - y[1] - s * (0.44 * y[2] + 1.36 * y[3])),
            1.53 * y[2] * (1 - y[2] - s * (2.33 * y[0] + 0.47 * y[3])),
            1.27 * y[3] * (1 - y[3] - s * (1.21 * y[0] + 0.51 * y[1] + 0.35 * y[2])),
        )

    return rates


def _rossler(xp: Any) -> Rates:
    return lambda t, y, a, c: (-y[1] - y[2], y[0] + a * y[1], 0.2 + y[2] * (y[0] - c))


def _lorenz(xp: Any) -> Rates:
    return lambda t, y, rho, sigma: (
        sigma * (y[1] - y[0]),
        y[0] * (rho - y[2]) - y[1],
        y[0] * y[1] - 8 / 3 * y[2],
    )


def _oregonator(xp: Any) -> Rates:
    return lambda t, y, f, epsilon: (
        (y[0] * (1 - y[0]) - f * y[1] * (y[0] - 8e-4) / (y[0] + 8e-4)) / epsilon,
        y[0] - y[1],
    )


def _chua(xp: Any) -> Rates:
    def rates(t: Any, y: Any, alpha: Any, beta: Any) -> Any:
        diode = -5 / 7 * y[0] - 3 / 14 * (xp.abs(y[0] + 1) - xp.abs(y[0] - 1))
        return alpha * (y[1] - y[0] - diode), y[0] - y[1] + y[2], -beta * y[1]

    return rates


def _three_resources(xp: Any) -> Rates:
    """Each species needs most of the resource that the next one takes most of."""

    def rates(t: Any, y: Any, supply: Any, content: Any) -> Any:
        r0, r1, r2 = y[3], y[4], y[5]
        g0 = y[0] * xp.minimum(r0 / (1 + r0), xp.minimum(r1 / (0.25 + r1), r2 / (0.75 + r2)))
        g1 = y[1] * xp.minimum(r0 / (0.75 + r0), xp.minimum(r1 / (1 + r1), r2 / (0.25 + r2)))
        g2 = y[2] * xp.minimum(r0 / (0.25 + r0), xp.minimum(r1 / (0.75 + r1), r2 / (1 + r2)))
        return (
            g0 - 0.25 * y[0],
            g1 - 0.25 * y[1],
            g2 - 0.25 * y[2],
            0.25 * (supply - r0) - (0.1 * g0 + content * g1 + 0.15 * g2),
            0.25 * (10 - r1) - (0.15 * g0 + 0.1 * g1 + content * g2),
            0.25 * (10 - r2) - (content * g0 + 0.15 * g1 + 0.1 * g2),
        )

    return rates


def _seasonal_seir(xp: Any) -> Rates:
    def rates(t: Any, y: Any, beta: Any, amplitude: Any) -> Any:
        infected = beta * (1 + amplitude * xp.cos(TURN * t)) * y[0] * y[2]
        return 0.02 * (1 - y[0]) - infected, infected - 35.86 * y[1], 35.84 * y[1] - 100.02 * y[2]

    return rates


def _school_terms(xp: Any) -> Rates:
    def rates(t: Any, y: Any, beta: Any, amplitude: Any) -> Any:
        infected = beta * (1 + amplitude * (2.0 * (t % 1 < 0.75) - 1.5)) * y[0] * y[1]
        return 0.02 * (1 - y[0]) - infected, infected - 28.1 * y[1]

    return rates


def _seasonal_predator_prey(xp: Any) -> Rates:
    def rates(t: Any, y: Any, half: Any, amplitude: Any) -> Any:
        eaten = 2 * TURN * y[0] * y[1] / (half + y[0])
        growth = TURN * (1 + amplitude * xp.sin(TURN * t))
        return growth * y[0] * (1 - y[0]) - eaten, eaten - TURN * y[1]

    return rates


def _forced_brusselator(xp: Any) -> Rates:
    def rates(t: Any, y: Any, amplitude: Any, b: Any) -> Any:
        made = y[0] * y[0] * y[1] - b * y[0]
        return 0.4 + made - y[0] + amplitude * xp.cos(0.8 * t), -made

    return rates


def _pendulum(xp: Any) -> Rates:
    return lambda t, y, drive, q: (y[1], drive * xp.cos(2 * t / 3) - y[1] / q - xp.sin(y[0]))


_GENERAL: dict[str, Any] = {"nonnegative": False}
OSCILLATORS = {
    "predator and prey": Oscillator(
        "Rosenzweig & MacArthur 1963", _predator_prey, (1, 1), (1, 8), (0.2, 0.6), 30
    ),
    "food chain": Oscillator(
        "Hastings & Powell 1991", _food_chain, (0.8, 0.2, 8), (2, 6), (0.005, 0.015), 100
    ),
    "four competitors": Oscillator(
        "Vano et al. 2006", _four_competitors, (0.3, 0.45, 0.13, 0.35), (0.8, 1.05), (0.7, 0.74), 50
    ),
    "Rössler": Oscillator("Rössler 1976", _rossler, (1, 1, 0), (0.1, 0.25), (2, 7), 6, **_GENERAL),
    "Lorenz": Oscillator("Lorenz 1963", _lorenz, (1, 1, 1), (10, 250), (8, 12), 0.7, **_GENERAL),
    "Oregonator": Oscillator(
        "Tyson & Fife 1980", _oregonator, (0.5, 0.1), (0.4, 2.6), (0.001, 0.05), 7
    ),
    "Chua": Oscillator("Matsumoto 1984", _chua, (0.7, 0, 0), (6, 9.5), (14, 16), 2, **_GENERAL),
    "three resources": Oscillator(
        "after Huisman & Weissing 1999",
        _three_resources,
        (0.11, 0.12, 0.13, 10, 10, 10),
        (8, 12),
        (0.13, 0.22),
        60,
    ),
    "seasonal SEIR": Oscillator(
        "Aron & Schwartz 1984",
        _seasonal_seir,
        (0.06, 1e-3, 1e-3),
        (500, 2000),
        (0.01, 0.3),
        1,
        forced=True,
    ),
    "school terms": Oscillator(
        "after Keeling et al. 2001",
        _school_terms,
        (0.06, 1e-3),
        (300, 600),
        (0.02, 0.4),
        1,
        forced=True,
        breaks=(0.75,),
    ),
    "seasonal predator and prey": Oscillator(
        "Rinaldi et al. 1993",
        _seasonal_predator_prey,
        (0.4, 0.3),
        (0.2, 0.5),
        (0, 1),
        1,
        forced=True,
    ),
    "forced Brusselator": Oscillator(
        "Tomita & Kai 1978",
        _forced_brusselator,
        (0.4, 3),
        (0, 0.15),
        (1.1, 1.3),
        TURN / 0.8,
        forced=True,
    ),
    "driven pendulum": Oscillator(
        "Baker & Gollub 1990",
        _pendulum,
        (0, 0),
        (0.9, 1.6),
        (1.8, 2.2),
        1.5 * TURN,
        forced=True,
        angle=True,
        **_GENERAL,
    ),
}
