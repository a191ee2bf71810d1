"""One way to call each kind of diffrax solver from the time loop.

Importing diffrax is slow, and kernels that are found on disk do not need it, so it comes late.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.garbage import importing
from sweep_kernels.lanes import keep
from sweep_kernels.solvers import rosenbrock
from sweep_kernels.solvers.combine import combine

Rates = Callable[[Any, jax.Array, Any], jax.Array]


class Step(NamedTuple):
    u: jax.Array
    error: jax.Array
    dense: dict[str, Any]
    slope: jax.Array | None = None  # at the end of the step, where that comes free
    # The change between two stages at one time, and that of their slopes.
    probe: tuple[jax.Array, jax.Array] | None = None
    stiffness: jax.Array | None = None  # |h λ|², from a method that has no stages
    t1: jax.Array | None = None  # if the method has chosen to stop short
    peak: jax.Array | None = None  # the most that `u` may have been, if no stage would show it
    weight: jax.Array | None = None  # one over the error allowed, if the method has needed it


class Method:
    """Any adaptive diffrax solver, through its own `step`."""

    explicit = False
    reuses_slope = False
    most_registers: int | None = None  # see `Loop`

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        self.order = _order(solver)

    def step(
        self, field: Rates, t0: Any, t1: Any, u: jax.Array, slope: Any, args: Any, tols: Any
    ) -> Step:
        import diffrax

        solver = _with_tolerances(self.solver, *tols)
        terms: Any = diffrax.ODETerm(field)
        if isinstance(solver.term_compatible_contr_kwargs, tuple):
            # A method that splits the field in two treats all of it implicitly.
            terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, args: jnp.zeros_like(y)), terms)
        state = solver.init(terms, t0, t1, u, args)
        u1, error, dense, _, result = solver.step(terms, t0, t1, u, args, state, False)
        if not is_rodas5p(solver):
            error = jnp.where(result == diffrax.RESULTS.successful, error, jnp.inf)
        return Step(u1, error, dense)

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        return self.solver.interpolation_cls(t0=t0, t1=t1, **dense).evaluate(t)


class ExplicitMethod(Method):
    """An explicit Runge-Kutta solver of diffrax, with the stages of its tableau written out.

    Its own `step` loops over a buffer of stages, which neither backend can keep in registers.
    """

    explicit = True

    def __init__(self, solver: Any) -> None:
        super().__init__(solver)
        self.tableau = solver.tableau
        self.reuses_slope = solver.tableau.fsal and solver.tableau.ssal

    def step(
        self, field: Rates, t0: Any, t1: Any, u: jax.Array, slope: Any, args: Any, tols: Any
    ) -> Step:
        tableau = self.tableau
        h = t1 - t0
        stages, slopes = [u], [slope if self.reuses_slope else keep(field(t0, u, args))]
        for node, weights in zip(tableau.c, tableau.a_lower, strict=True):
            stages.append(keep(u + h * combine(weights, slopes)))
            slopes.append(keep(field(t1 if node == 1 else t0 + float(node) * h, stages[-1], args)))
        u1 = stages[-1] if tableau.ssal else keep(u + h * combine(tableau.b_sol, slopes))
        # The last two stages share a time, so they probe the Jacobian (Hairer & Wanner 1996, IV.2).
        probe = stages[-1] - stages[-2], slopes[-1] - slopes[-2]
        error = h * combine(tableau.b_error, slopes)
        dense = {"y0": u, "y1": u1, "slopes": tuple(slopes)}
        return Step(u1, error, dense, slopes[-1] if self.reuses_slope else None, probe)

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        k = (t1 - t0) * jnp.stack(dense["slopes"])
        return super().interpolate({"y0": dense["y0"], "y1": dense["y1"], "k": k}, t0, t1, t)


class NamedMethod(ExplicitMethod):
    """One of diffrax's explicit solvers, which is looked up when it is first traced."""

    def __init__(self, name: str) -> None:
        self.name = name

    @cached_property
    def _found(self) -> ExplicitMethod:
        if "diffrax" not in sys.modules:
            # Another thread is outside the trace, whose values the modules must not capture.
            with importing(), ThreadPoolExecutor(1) as thread:
                thread.submit(import_module, "diffrax").result()
        return ExplicitMethod(getattr(import_module("diffrax"), self.name)())

    def __getattr__(self, name: str) -> Any:
        if name not in ("solver", "tableau", "order"):
            raise AttributeError(name)
        return getattr(self._found, name)

    @property
    def reuses_slope(self) -> bool:  # type: ignore[override]
        return self._found.reuses_slope


class Still(Method):
    """Between the generations of a map, nothing moves."""

    explicit, order = True, 5

    def __init__(self) -> None:
        pass

    def step(
        self, field: Rates, t0: Any, t1: Any, u: jax.Array, slope: Any, args: Any, tols: Any
    ) -> Step:
        return Step(u, jnp.zeros_like(u), {"y0": u})

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        return dense["y0"]


class StiffMethod(Method):
    """Rodas5P, where `factor(t, u, args, shift, rtol)` gives the factors of shift - Jacobian."""

    order = rosenbrock.ORDER

    def __init__(self, factor: Callable[..., Any], autonomous: bool) -> None:
        self.factor, self.autonomous = factor, autonomous

    def step(
        self, field: Rates, t0: Any, t1: Any, u: jax.Array, slope: Any, args: Any, tols: Any
    ) -> Step:
        u1, error, k = rosenbrock.step(
            lambda t, y: field(t, y, args),
            lambda t, shift: self.factor(t, u, args, shift, tols[0]),
            *(t0, t1, u, self.autonomous),
        )
        return Step(u1, error, {"y0": u, "y1": u1, "k": tuple(k)})

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        return rosenbrock.interpolate(t0, t1, t, **dense)


def is_rodas5p(solver: Any) -> bool:
    from sweep_kernels.solvers.rodas5p import Rodas5P

    return isinstance(solver, Rodas5P)


def is_implicit(solver: Any) -> bool:
    """Whether it solves for its stages by iteration."""
    import diffrax

    return isinstance(solver, diffrax.AbstractImplicitSolver)


def is_plain_explicit(solver: Any) -> bool:
    """Whether the solver is its Butcher tableau and nothing more."""
    import diffrax

    return (
        issubclass(type(solver), diffrax.AbstractERK)
        and type(solver).step is diffrax.AbstractRungeKutta.step
        and isinstance(solver.tableau, diffrax.ButcherTableau)
    )


def _order(solver: Any) -> int:
    import diffrax

    return int(solver.error_order(diffrax.ODETerm(lambda t, y, args: y)))


def _with_tolerances(solver: Any, rtol: Any, atol: Any) -> Any:
    """Fill in the tolerances that diffrax's implicit solvers expect from its controller."""
    import diffrax
    import equinox as eqx

    finder = getattr(getattr(solver, "solver", solver), "root_finder", None)
    if finder is None:
        return solver
    given = {"rtol": rtol, "atol": atol, "norm": _rms}
    unset = diffrax.Kvaerno3().root_finder
    names = [name for name in given if getattr(finder, name, None) is getattr(unset, name)]
    return eqx.tree_at(
        lambda s: [getattr(getattr(s, "solver", s).root_finder, name) for name in names],
        solver,
        [given[name] for name in names],
    )


def _rms(tree: Any) -> jax.Array:
    return jnp.sqrt(jnp.mean(jnp.concatenate([x.ravel() for x in jax.tree.leaves(tree)]) ** 2))
