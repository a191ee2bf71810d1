"""Rodas5P as a solver of diffrax."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from sweep_kernels.linalg import dense
from sweep_kernels.solvers import rosenbrock


class _Interpolation(diffrax.AbstractLocalInterpolation):
    """The dense output, of order 4."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Any
    y1: Any
    k: tuple[Any, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))

        def polynomial(y0: jax.Array, y1: jax.Array, *k: jax.Array) -> jax.Array:
            return rosenbrock.interpolate(self.t0, self.t1, t0, y0, y1, k)

        return jax.tree.map(polynomial, self.y0, self.y1, *self.k)


class Rodas5P(diffrax.AbstractAdaptiveSolver):
    """An L-stable Rosenbrock method of order 5, with an error estimate of order 4.

    It needs one Jacobian per step, from automatic differentiation, and no Newton iteration
    (Steinebach 2023). A step that meets a vanishing pivot reports an infinite error, so that the
    controller rejects it.

    Args:
        factor: `(t, y, args, shift) -> Factors` for `shift - Jacobian`, where the Jacobian has a
            structure to exploit. By default it is dense.
        autonomous: Skip the time derivative, for a vector field that ignores `t`.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _Interpolation

    factor: Callable[..., dense.Factors] | None = eqx.field(default=None, static=True)
    autonomous: bool = eqx.field(default=False, static=True)

    def order(self, terms: Any) -> int:
        return rosenbrock.ORDER

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], None, Any]:
        start, unravel = (y0, lambda y: y) if self.factor else ravel_pytree(y0)
        # The term's control over a unit of time is -1 when diffrax integrates backwards.
        direction = jnp.asarray(terms.contr(0.0, 1.0), start.dtype)

        def field(t: Any, y: jax.Array) -> jax.Array:
            slope = terms.vf_prod(t, unravel(y), args, direction)
            return slope if self.factor else ravel_pytree(slope)[0].astype(y.dtype)

        def factor(t: Any, shift: jax.Array) -> dense.Factors:
            if self.factor:
                return self.factor(t, start, args, shift)
            return dense.factor(jax.jacfwd(field, 1)(t, start), shift)

        end, error, k = rosenbrock.step(field, factor, t0, t1, start, self.autonomous)
        y1 = unravel(end)
        dense_info = {"y0": y0, "y1": y1, "k": tuple(unravel(each) for each in k)}
        return y1, unravel(error), dense_info, None, diffrax.RESULTS.successful
