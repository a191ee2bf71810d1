"""The differential equations, as the kernels see them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from sweep_kernels.events.triggers import Event
from sweep_kernels.space.transport import Coefficients, Transport


@dataclass(frozen=True)
class Diffusion:
    """The parts of a system in space, whose state has shape (cells, species)."""

    transport: Transport
    blocks: Callable[[Any, jax.Array, Any], jax.Array]  # (t, y, args): each reaction's Jacobian
    coefficients: Callable[[Any], Coefficients]


@dataclass(frozen=True)
class System:
    """dy/dt = rhs(t, y, args), where `args(lane)` picks the parameters out of a lane.

    `counters` marks the species that feed nothing. The shared value "simplices", if there is one,
    has a row of weights for each total that a trajectory may be held to, and "laws" one for each
    that is conserved. `period` and `turns` give what the user has declared: the period of the
    forcing, and that of each angle or else zero.

    A `discrete` system has no flow. Its first event is the map from one generation to the next.
    """

    rhs: Callable[[Any, jax.Array, Any], jax.Array]
    args: Callable[[Mapping[str, Any]], Any]
    shape: tuple[int, ...]
    nonnegative: bool
    forced: bool
    counters: np.ndarray
    diffusion: Diffusion | None = None
    period: Callable[[Any], jax.Array] | None = None
    turns: Callable[[Any], jax.Array] | None = None
    events: tuple[Event, ...] = ()
    discrete: bool = False
