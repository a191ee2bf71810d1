"""The lowest point, highest point and integral of one step, from its dense output."""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.integration.stepping import Attempt, Stepper
from sweep_kernels.lanes import Lane
from sweep_kernels.solvers.combine import combine

_BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)


def measure_step(
    stepper: Stepper, lane: Lane, attempt: Attempt, end: Any
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The extremes of u and the integral of y, from the start of the step to `end`."""
    span = end - attempt.t0
    later = [stepper.state_at(attempt, attempt.t0 + i / 4 * span) for i in range(1, 5)]
    samples = [attempt.u0, *later]
    peaks = [_vertex(*samples[i : i + 3]) for i in range(3)]
    low = high = samples[-1]
    for peak in peaks:
        low, high = jnp.minimum(low, peak), jnp.maximum(high, peak)
    return low, high, span * combine(_BOOLE, [stepper.coords.leave(u, lane) for u in samples])


def _vertex(left: jax.Array, middle: jax.Array, right: jax.Array) -> jax.Array:
    """The turning point of the parabola through three even samples, if it lies between them."""
    slope, bend = 0.5 * (right - left), left + right - 2 * middle
    return jnp.where(jnp.abs(slope) < jnp.abs(bend), middle - 0.5 * slope * slope / bend, middle)
