"""The variables `u` that the solvers see.

For a general system they are the user's `y`. In a nonnegative system, a species that is a factor
of its own rate is integrated as its logarithm, where growth or decline at any rarity is a
straight line. The others (fed by immigration, other stages or dispersal) stay as they are.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels import jaxprs, structure
from sweep_kernels.events import form, triggers
from sweep_kernels.lanes import Lane, Types, is_small, keep
from sweep_kernels.linalg import dense, sparse
from sweep_kernels.sparsity.compact import Compacted
from sweep_kernels.sparsity.jacobian import jacobian
from sweep_kernels.switches.flatten import flatten
from sweep_kernels.switches.periods import may_have_angles
from sweep_kernels.switches.sites import Sites
from sweep_kernels.system import System


class Coordinates:
    def __init__(self, system: System, types: Types) -> None:
        self.system = system = replace(system, rhs=Compacted(system.rhs))
        self.is_large = system.diffusion is None and not is_small(system.shape * 2)
        self.dtype = np.dtype(types["y0"].dtype)
        self.eps = float(np.finfo(self.dtype).eps)
        double = self.dtype == np.float64
        # Rates per head are read no lower than this. Its square is still a normal number.
        self.log_floor = -320.0 if double else -40.0
        self.linear_floor = 1e-100 if double else 1e-30
        self.huge = 1e100 if double else 1e17
        # Where a jump can end or begin its life, an absent species lies so low that exp gives zero.
        self.dead = (-800.0 if double else -120.0) if system.events else 0.0

        clock, args = jax.ShapeDtypeStruct((), self.dtype), jax.eval_shape(system.args, types)
        events = system.events

        def trace(function: Callable[..., Any]) -> Any:
            return jaxprs.trace(lambda y, t, args: function(t, y, args), types["y0"], clock, args)

        traced = watched = overall = trace(system.rhs)
        # For questions about the model's form, its jumps count as part of the flow.
        self.overall = form.as_one_flow(system.rhs, events, system.nonnegative)
        self.reads_time = system.forced
        if events:
            watched = trace(lambda *at: [system.rhs(*at), *triggers.levels(events, *at)])
            overall = trace(self.overall)
            between = trace(lambda *at: [system.rhs(*at), triggers.excesses(events, *at)])
            self.reads_time = jaxprs.uses_input(between, 1)
        self.singular = structure.is_singular_at_zero(overall)
        self.switched = structure.switches_with(traced, 1) or bool(events)
        self.kinked = structure.switches_with(traced, 0)
        self.sites = Sites(watched, in_state=system.diffusion is None)
        self.flat = flatten(overall, 2) if events else self.sites.flat
        self.simplices = types["simplices"].shape[0] if "simplices" in types else 0
        self.logarithmic, self.has_ratios = np.zeros(system.shape[-1], bool), False
        if system.nonnegative and system.diffusion is None:
            self.logarithmic, self.has_ratios = structure.find_form(traced)
            for event in events:
                found = form.of_change(event, trace)
                self.logarithmic = self.logarithmic & found.multiplicative
                self.has_ratios |= found.has_ratios
        self.any_log = bool(self.logarithmic.any())
        self.any_linear = not self.logarithmic.all()
        self.any_fed = system.nonnegative and self.any_linear
        # Only a long run asks how far an angle has turned.
        self.has_angles = "fine" in types and system.diffusion is None and self.any_linear
        self.has_angles &= system.turns is not None or may_have_angles(overall)

    def by_kind(self, log: Callable[[], Any], linear: Callable[[], Any]) -> Any:
        """`log()` for the logarithmic species and `linear()` for the others."""
        if self.logarithmic.all():
            return log()
        return jnp.where(self.logarithmic, log(), linear()) if self.any_log else linear()

    def enter(self, y: jax.Array) -> jax.Array:
        """An absent species gets u = `dead`, and `alive` = 0 keeps it out of every rate."""
        return self.by_kind(lambda: jnp.where(y > 0, jnp.log(y), self.dead), lambda: y)

    def leave(self, u: jax.Array, lane: Lane) -> jax.Array:
        return self.by_kind(
            lambda: jnp.exp(u) * lane["alive"],
            lambda: jnp.maximum(u, 0) if self.system.nonnegative else u,
        )

    def leave_on_host(self, u: np.ndarray, alive: Any) -> np.ndarray:
        """`leave` for rows of a table."""
        alive = 1 if self.dead else alive  # it may have lived when it had this value
        if not self.any_linear:
            return np.exp(u) * alive
        y = np.maximum(u, 0) if self.system.nonnegative else u
        return np.where(self.logarithmic, np.exp(u) * alive, y) if self.any_log else y

    def density(self, u: jax.Array) -> jax.Array:
        return jnp.exp(self.lifted(u))

    def lifted(self, u: jax.Array) -> jax.Array:
        """`u`, held above the floor."""
        if self.has_ratios:
            # Lift the very rare species together, so that the floor does not level them.
            rare = self.logarithmic & (u < self.log_floor / 2)
            depth = self.log_floor / 2 - jnp.max(jnp.where(rare, u, -jnp.inf))
            u = jnp.where(rare, u + depth, u)
        return jax.lax.select(u > self.log_floor, u, jnp.full_like(u, self.log_floor))

    def inside(self, u: jax.Array, alive: Any, density: Any = None) -> jax.Array:
        """The state that the right-hand side is given."""
        # A stage can overshoot zero, where a root or a power would give NaN.
        clip = self.singular and self.system.nonnegative
        return self.by_kind(
            lambda: (self.density(u) if density is None else density) * alive,
            lambda: jnp.where(u >= 0, u, 0) if clip else u,
        )

    def args(self, lane: Lane) -> tuple[Any, Any]:
        return self.system.args(lane), lane["alive"] if self.any_log else None

    def field(self, t: Any, u: jax.Array, args: tuple[Any, Any]) -> jax.Array:
        density = keep(self.density(u)) if self.any_log else None
        rates = self.system.rhs(t, self.inside(u, args[1], density), args[0])
        return self.by_kind(lambda: _per_head(rates, density), lambda: rates)

    def factor(
        self, t: Any, u: jax.Array, args: tuple[Any, Any], shift: Any, rtol: Any = None
    ) -> dense.Factors:
        """Factors of shift - ∂field/∂u, for steps of the accuracy `rtol`."""
        diffusion = self.system.diffusion
        if self.is_large:
            slopes = jacobian(lambda u: self.field(t, u, args), u)
            return sparse.factor(jax.tree.map(self._finite, slopes), shift)
        if diffusion is None:
            return dense.factor(self._finite(jax.jacfwd(self.field, 1)(t, u, args)), shift)
        y = self.inside(u, None)
        blocks = self._finite(self.reaction_blocks(t, y, args[0]))
        return diffusion.transport.factor(*self.with_diffusion(blocks, y, args[0]), shift, y, rtol)

    def reaction_blocks(self, t: Any, y: jax.Array, args: Any) -> Any:
        """The Jacobian of the local model, or of each cell's. A large model's is a `Matrix`."""
        diffusion = self.system.diffusion
        if self.is_large:
            return jacobian(lambda y: self.system.rhs(t, y, args), y)
        if diffusion is None:
            return jax.jacfwd(self.system.rhs, 1)(t, y, args)
        return diffusion.blocks(t, y, args)

    def with_diffusion(
        self, blocks: jax.Array, y: jax.Array, args: Any
    ) -> tuple[jax.Array, jax.Array]:
        """The diagonal blocks of the whole Jacobian, and the coupling between neighbours."""
        diffusion = self.system.diffusion
        assert diffusion is not None
        return diffusion.transport.linearised(blocks, y, diffusion.coefficients(args))

    def _finite(self, jacobian: jax.Array) -> jax.Array:
        """Drop infinite slopes, like that of √y at 0. The error estimate still judges the step."""
        return jnp.where(jnp.isfinite(jacobian), jacobian, 0) if self.singular else jacobian


@jax.custom_jvp
def _per_head(rates: jax.Array, density: Any) -> jax.Array:
    return rates / density


@_per_head.defjvp
def _per_head_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """The quotient rule with one division, in which the density can cancel."""
    quotient = _per_head(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) / primals[1]


def over_cells(values: jax.Array) -> jax.Array:
    """The largest value of each species."""
    return values.max(axis=0) if values.ndim > 1 else values
