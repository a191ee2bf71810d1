"""Solves by iteration, where elimination would fill in too much: on a plane or a large network.

BiCGStab (van der Vorst 1992) runs on the system that incomplete LU factors leave. A solve that
does not converge gives NaN, which rejects a step and fails Newton's method. An absent species
stays exactly zero.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import keep
from sweep_kernels.linalg import dense, sparse

# The residual may be `rtol` times the solution, or times this share of the state itself.
_OF_STATE = 1e-5
# The least and the most that `rtol` is taken to be, and what Newton's method takes.
_RTOL = {"float64": (1e-12, 1e-5, 1e-8), "float32": (1e-5, 1e-4, 1e-4)}


def factor(
    matrix: sparse.Matrix,
    parts: Any,
    times: Callable[[Any, jax.Array], jax.Array],
    shift: jax.Array,
    y: jax.Array,
    rtol: Any = None,
) -> dense.Factors:
    """Prepare to solve (diag(shift) - matrix) x = b, where each has the shape of the state `y`.

    `times(parts, x)` is the product with the matrix, and is linear in the `parts`.
    """
    pattern, (values, fixed, y) = matrix.pattern, jax.lax.stop_gradient((matrix.values, shift, y))
    factors, pivot, substitute = sparse.eliminated(
        pattern, pattern.incomplete, values, fixed.ravel()
    )

    @jax.custom_jvp
    def solve(parts: Any, shift: jax.Array, factors: Any, aim: Any, b: jax.Array) -> jax.Array:
        def roughly(b: jax.Array) -> jax.Array:
            return substitute(factors, keep(b).ravel()).reshape(b.shape)

        return _bicgstab(lambda x: roughly(shift * x - times(parts, x)), roughly(b), *aim)

    @solve.defjvp
    def solve_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        x = solve(*primals)
        b = tangents[4] + times(tangents[0], x) - tangents[1] * x
        return x, solve(*primals[:3], (0 * primals[3][0], primals[3][1]), b)

    least, most, usual = _RTOL[y.dtype.name]
    rtol = jnp.clip(jnp.asarray(usual if rtol is None else rtol, y.dtype), least, most)
    aim = jnp.abs(y).max(axis=0), rtol
    return dense.Factors(lambda b: solve(parts, shift, factors, aim, b), pivot)


def _bicgstab(
    apply: Callable[[jax.Array], jax.Array], b: jax.Array, size: Any, rtol: Any
) -> jax.Array:
    """Each species is measured in its own unit, however rare it is."""
    unit = size + jnp.abs(b).max(axis=0)
    weight = jnp.where(unit > np.finfo(b.dtype).tiny * 1e3, 1 / unit, 0)
    # A random shadow residual does not lose sight of what a flow carries away.
    shadow = np.random.default_rng(0).standard_normal(b.shape).astype(b.dtype)
    most = 100 + 10 * math.isqrt(b.size)

    def dot(one: jax.Array, other: jax.Array) -> jax.Array:
        return jnp.sum((one * weight) * (other * weight))

    def seen(x: jax.Array) -> jax.Array:
        return jnp.sum(shadow * (x * weight))

    def over(top: jax.Array, bottom: jax.Array) -> jax.Array:
        return jnp.where(bottom == 0, 0, top / bottom)

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, r, p, rho, _, count = carry
        v = apply(p)
        alpha = over(rho, seen(v))
        s = keep(r - alpha * v)
        t = apply(s)
        omega = over(dot(t, s), dot(t, t))
        r = keep(s - omega * t)
        following = seen(r)
        way = r + over(following, rho) * over(alpha, omega) * (p - omega * v)
        return x + alpha * p + omega * s, r, way, following, dot(r, r), count + 1

    first = dot(b, b)
    goal = rtol**2 * (first + _OF_STATE**2 * b.size)
    x, r, _, _, left, _ = jax.lax.while_loop(
        lambda carry: (carry[4] > goal) & (carry[5] < most),
        improve,
        (jnp.zeros_like(b), b, b, seen(b), first, jnp.zeros((), int)),
    )
    return keep(jnp.where(left <= goal, x + r, jnp.nan))
