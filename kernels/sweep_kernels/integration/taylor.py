"""Steps along the Taylor series of the solution, for models that are smooth arithmetic.

The last two coefficients choose the length of a step. They may vanish by chance, so the step is
judged by something else: how far the series' slope at its end is from the model's own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs
from sweep_kernels.integration import accuracy
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.sizes import greater, lesser
from sweep_kernels.integration.stepping import Stepper, rough_power
from sweep_kernels.lanes import Lane, Types, is_small, keep
from sweep_kernels.solvers import series
from sweep_kernels.solvers.methods import Method, Step
from sweep_kernels.solvers.series import NoSeries, Series

_LOW_ORDER, _MIDDLE_ORDER, _HIGH_ORDER = 8, 12, 16
_SMALL_SYSTEM, _FEW_PRODUCTS = 8, 3
# The share of the tolerance that the last term may take, for about the accuracy that Runge-Kutta
# gives. The term before it may take four times as much.
_LAST_TERM = {_LOW_ORDER: 2.5, _MIDDLE_ORDER: 0.4, _HIGH_ORDER: 0.4}
# The first step that is proposed suits a method of low order.
_FIRST_REACH = 100.0
# Products of two series, beyond which Runge-Kutta is faster: for each linear and each logarithmic
# variable, and for each operation that is done only once in a coefficient.
_FOR_LINEAR, _FOR_LOG, _FOR_WORK = 1.2, 2.0, 0.05
# What is written out, beyond which compiling takes longer than for Runge-Kutta. A large array is
# written out for one strip.
_MOST_PRODUCTS, _MOST_PARTS, _STRIP = 24, 120, 10


class TaylorMethod(Method):
    explicit = reuses_slope = True
    most_registers = 2

    def __init__(self, order: int) -> None:
        self.order = order

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        return dense["terms"].value((t - t0) / dense["unit"])


def method_for(coords: Coordinates, types: Types) -> TaylorMethod | None:
    """None unless the model has a series, and one that is cheap to compute and to compile."""
    if coords.dtype != np.float64 or coords.system.diffusion is not None or coords.sites:
        return None
    # Their safeguards work on the stages of a step.
    if coords.any_fed or coords.has_ratios:
        return None
    found: list[Series] = []

    def expand(lane: Lane) -> None:
        state = Series(coords.system.shape, lambda _: None)
        found.extend(series.parts(_rates(coords, state, Series((), lambda _: None), lane)))

    try:
        jax.eval_shape(expand, types)
    except NoSeries:
        return None
    size = coords.system.shape[0]
    allowed = size * (_FOR_LOG if coords.any_log else _FOR_LINEAR)
    allowed += _FOR_WORK * sum(each.work for each in found)
    written = sum(_written(each.shape) for each in found if each.products)
    written += _written((size,)) * coords.any_log
    products = sum(each.products for each in found)
    if products > allowed or written > _MOST_PRODUCTS or len(found) > _MOST_PARTS:
        return None
    # The products cost the square of the order, and the coefficients have to stay in the cache.
    order = _HIGH_ORDER if written <= _FEW_PRODUCTS else _MIDDLE_ORDER
    return TaylorMethod(_LOW_ORDER if size > _SMALL_SYSTEM else order)


@dataclass(frozen=True)
class TaylorStepper(Stepper):
    """The lane's "h" is the most that a step may be, and the series' unit of time."""

    def _proposed(self, lane: Lane) -> jax.Array:
        return lane["h"] * jnp.where(lane["steps"] == 0, _FIRST_REACH, 1)

    def _growth(self, error: jax.Array) -> jax.Array:
        return jnp.where(error <= 1, jnp.inf, super()._growth(error))

    def _step(self, lane: Lane, t0: Any, t1: Any, strictness: Any) -> tuple[Step, None]:
        coords, order, unit, u0 = self.coords, self.method.order, t1 - t0, lane["u"]
        terms = _expand(coords, lane, unit, order)
        weight = keep(accuracy.weight_at_start(coords, lane, strictness))
        last, before = (jnp.sum((terms.term(k) * weight) ** 2) for k in (order, order - 1))
        share = jnp.ones_like(unit)
        for k, square, slack in ((order, last, 1), (order - 1, before, 4)):
            excess = square * (1 / (u0.size * (slack * _LAST_TERM[order]) ** 2))
            # After an overflow the whole step is tried, and is rejected.
            share = lesser(rough_power(jnp.where(excess < jnp.inf, excess, 0), -0.5 / k), share)
        t1 = jnp.where(share < 1, lesser(t0 + share * unit, t1), t1)
        h = t1 - t0
        share = h / unit

        u1 = keep(terms.value(share))
        slope = keep(coords.field(t1, u1, coords.args(lane)))
        # At the edge of stability, the defect comes to over half of the last term.
        leniency = max(1, 1.6 * _LAST_TERM[order])
        error = (h * slope - terms.rise(share)) * (1 / (leniency * (order + 1)))
        # If a fast mode rules the last terms, their ratio gives its |h λ|.
        stiffness = (order * share) ** 2 * last / before
        if order > _LOW_ORDER:
            # At a high order a nearby pole gives as large a ratio, so ask the Jacobian too.
            aside = u1 + terms.term(order) * share**order
            change = coords.field(t1, aside, coords.args(lane)) - slope
            squares = [jnp.sum((each * weight) ** 2) for each in (change, aside - u1)]
            stiffness = lesser(stiffness, h * h * squares[0] / squares[1])
        dense = {"terms": terms, "unit": unit}
        step = Step(u1, error, dense, slope, t1=t1, stiffness=stiffness)
        if not coords.any_log:
            return step._replace(weight=weight), None
        # No stage would see a rare species rise and fall again within the step.
        peak = greater(greater(u0 + 0.5 * h * lane["slope"], u1 - 0.5 * h * slope), u1)
        return step._replace(peak=peak), None


class _Terms(NamedTuple):
    """The series of u, in the form that its recurrence needs.

    Those of a logarithm are the rates per head, which `unit` and their order have yet to scale.
    """

    raw: Sequence[jax.Array]
    unit: jax.Array | None  # for each species, and zero if it is absent

    def term(self, k: int) -> jax.Array:
        return self.raw[k] if self.unit is None else self.raw[k] * self.unit * (1 / k)

    def value(self, x: jax.Array) -> jax.Array:
        return self.raw[0] + self._sum(x, lambda k: 1 if self.unit is None else 1 / k)

    def rise(self, x: jax.Array) -> jax.Array:
        """x times the derivative."""
        return self._sum(x, lambda k: float(k) if self.unit is None else 1)

    def _sum(self, x: jax.Array, factor: Callable[[int], float]) -> jax.Array:
        # All variables share the powers, and none waits as long as by Horner's rule.
        powers = [x, x]
        for k in range(2, len(self.raw)):
            powers.append(lax.mul(powers[k // 2], powers[k - k // 2]))
        orders = range(len(self.raw) - 1, 0, -1)
        weights = (powers[k] if factor(k) == 1 else lax.mul(powers[k], factor(k)) for k in orders)
        total = reduce(lax.add, map(lax.mul, self.raw[:0:-1], weights))
        return total if self.unit is None else total * self.unit


def _expand(coords: Coordinates, lane: Lane, unit: jax.Array, order: int) -> _Terms:
    """The series of u, in units of time from now."""
    u0, log = lane["u"], coords.any_log
    raw = [u0, lane["slope"] if log else keep(unit * lane["slope"])]

    def exponential(k: int) -> jax.Array:
        if not k:
            return coords.inside(u0, lane["alive"])
        total = series.convolve(lax.mul, own, state, k, range(1, k + 1))
        return lax.mul(total, lax.mul(unit, 1 / k))

    own = Series(u0.shape, raw.__getitem__)
    state = Series(u0.shape, exponential) if log else own
    state.is_reused = log
    clock = Series((), lambda k: (lane["t"], unit, None)[min(k, 2)])
    rates = _rates(coords, state, clock, lane)
    for k in range(2, order + 1):
        if (rate := series.coefficient(rates, k - 1)) is None:
            raw.append(jnp.zeros_like(u0))
        elif log:
            raw.append(rate if rates.is_at_hand else keep(rate))
        else:
            raw.append(keep(lax.mul(lax.mul(unit, 1 / k), rate)))
    return _Terms(tuple(raw), unit * lane["alive"] if log else None)


def _rates(coords: Coordinates, state: Series, clock: Series, lane: Lane) -> Any:
    """The series of du/dt, from that of the user's own variables."""
    args, state.picks = coords.system.args(lane), np.arange(state.shape[0])
    kinds = (jax.ShapeDtypeStruct(each.shape, coords.dtype) for each in (clock, state))
    closed = jaxprs.trace(lambda t, y: coords.system.rhs(t, y, args), *kinds)
    (rates,) = series.of_function(closed, [clock, state])
    if coords.any_log and (rates := series.over(rates, state.picks)) is None:
        raise NoSeries("a species that does not cancel from its rate")
    return rates


def _written(shape: tuple[int, ...]) -> int:
    return math.prod(shape) if is_small(shape) else _STRIP
