"""A function given by its values at knots, with one site among the switches however many they are.

The site is the `floor` of a position that runs from n to n + 1 across the nth interval. A search
finds the interval when the mode is read anew. While the mode is held, nothing is searched.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs

# The range is cut into equal buckets, so many for each interval. Each reaches a little into its
# neighbours, where rounding may put an argument.
_BUCKETS, _OVERLAP = 2, 0.25
# Roundings by which a position is kept inside its interval, and within which a knot is reached.
_INSIDE, _REACHED = 2, 16
_Interval = tuple[jax.Array, jax.Array, jax.Array]


class Knots(NamedTuple):
    """The two arrays may be replaced by traced ones, which keeps them out of compiled code."""

    points: Any
    buckets: Any  # the first interval that each one meets
    halvings: int  # that find any interval from there
    first: float
    last: float
    period: float | None

    @classmethod
    def of(cls, points: Any, period: float | None = None) -> "Knots":
        """Two or more increasing points. With a period, the last is one period after the first."""
        points = np.array(points, np.float64)
        first, last, count = float(points[0]), float(points[-1]), _BUCKETS * (len(points) - 1)
        width, places = (last - first) / count, np.arange(count)
        low, high = (
            np.searchsorted(points[1:-1], first + (places + share) * width, "right")
            for share in (-_OVERLAP, 1 + _OVERLAP)
        )
        halvings = int((high - low).max()).bit_length()
        return cls(points, low.astype(np.float64), halvings, first, last, period)


def interpolate(
    knots: Knots,
    values: Any,
    x: Any,
    *,
    hold: bool = False,
    extrapolate: bool = False,
    row: Any = None,
) -> jax.Array:
    """Linear between knots, or with `hold` the value at the last knot that `x` has reached.

    Beyond the ends the values repeat if the knots have a period. Otherwise the end values stay, or
    with `extrapolate` the end intervals' lines go on. A matrix of `values` needs a `row`.
    """
    x = jnp.asarray(x)
    if not jnp.issubdtype(x.dtype, jnp.floating):
        x = x.astype(float)
    if x.ndim:
        one = partial(interpolate, knots, values, hold=hold, extrapolate=extrapolate, row=row)
        return jax.vmap(one)(x.ravel()).reshape(x.shape)
    real, count = x.dtype.type, len(knots.points) - 1
    x = lax.convert_element_type(x, x.dtype)
    value = partial(_entry, values, x.dtype, *([] if row is None else [_whole(row)]))
    point = partial(_entry, knots.points, x.dtype)

    repeats = knots.period is not None
    ends = real(knots.first), real(knots.last if knots.period is None else knots.period)
    search = _SEARCHES[repeats]
    number, left, width = search(knots.halvings, x, *ends, real(count), knots.points, knots.buckets)
    number = lax.floor(number + (x - left) / width)
    if repeats:
        cycle = lax.floor((number + real(0.5)) / real(count))
        number, x = number - cycle * real(count), x - cycle * ends[1]
    at = _whole(number)
    if hold:
        return value(at)
    if not repeats:
        at = lax.clamp(np.int64(0), at, np.int64(count - 1))
    low, high, left = value(at), value(at + 1), point(at)
    line = low + (x - left) * ((high - low) / (point(at + 1) - left))
    if repeats or extrapolate:
        return line
    return lax.select(number < 0, low, lax.select(number >= count, high, line))


class Search(NamedTuple):
    """The operands of a search that tell how its results change."""

    x: Any
    first: Any
    last: Any  # or the period
    count: Any  # of intervals
    repeats: bool


def search_in(equation: Any, operands: list[Any]) -> Search | None:
    """None unless the equation is a table's search.

    Its results are the number of an interval, its left end and its width. They are constant for as
    long as the table's site keeps its mode.
    """
    if equation.primitive.name != "custom_jvp_call":
        return None
    names = [each.params.get("name") for each in jaxprs.opened(jaxprs.called(equation))[0].eqns]
    for repeats, function in ((False, _interval_of_table), (True, _interval_of_repeated_table)):
        if function.__name__ in names:
            x, first, last, count = operands[equation.params.get("num_consts", 0) :][:4]
            return Search(x, first, last, count, repeats)
    return None


def _whole(number: Any) -> jax.Array:
    return lax.convert_element_type(number, np.int64)


def _entry(array: Any, dtype: Any, *index: Any) -> jax.Array:
    """An index out of range gives the nearest entry."""
    found = lax.dynamic_slice(array, index, [1] * len(index), allow_negative_indices=False)
    return lax.convert_element_type(lax.reshape(found, ()), dtype)


def _within(halvings: int, x: Any, first: Any, span: Any, points: Any, buckets: Any) -> _Interval:
    point = partial(_entry, points, x.dtype)
    bucket = lax.clamp(x.dtype.type(0), (x - first) / span, x.dtype.type(1)) * len(buckets)
    at = _whole(_entry(buckets, buckets.dtype, _whole(bucket)))
    for power in reversed(range(halvings)):
        further = lax.min(at + 2**power, np.int64(len(points) - 2))
        at = lax.select(x >= point(further), further, at)
    return at.astype(x.dtype), point(at), point(at + 1)


def _onward(x: Any, first: Any) -> jax.Array:
    """So that an event at 3 × 0.1 reads the value that is held from 0.3, however they round."""
    return x + _REACHED * jnp.finfo(x.dtype).eps * (lax.abs(x) + lax.abs(first))


def _around(x: Any, number: Any, left: Any, right: Any) -> _Interval:
    """With its width, and stretched so that no rounding puts the position in another interval.

    There it would have this one's slope, and the next knot would be expected at the wrong time.
    """
    rounding = _INSIDE * jnp.finfo(x.dtype).eps
    slack = rounding * lax.abs(x)
    right = lax.max(right, x + slack + rounding * (lax.abs(number) + 1) * (right - left))
    left = lax.min(left, x - slack)
    return number, left, right - left


def _interval_of_table(
    halvings: int, x: Any, first: Any, last: Any, count: Any, points: Any, buckets: Any
) -> _Interval:
    at = _onward(x, first)
    number, left, right = _within(halvings, at, first, last - first, points, buckets)
    # Outside, the interval is made so wide that `x` is never at its far end.
    width = right - left + 2 * lax.max(first - x, x - last)

    def chosen(before: Any, inside: Any, after: Any) -> jax.Array:
        return lax.select(at < first, before, lax.select(at >= last, after, inside))

    ends = chosen(first - width, left, last), chosen(first, right, last + width)
    return _around(x, chosen(x.dtype.type(-1), number, count), *ends)


def _interval_of_repeated_table(
    halvings: int, x: Any, first: Any, period: Any, count: Any, points: Any, buckets: Any
) -> _Interval:
    at = _onward(x, first)
    cycle = lax.floor((at - first) / period)
    number, left, right = _within(halvings, at - cycle * period, first, period, points, buckets)
    return _around(x, number + cycle * count, left + cycle * period, right + cycle * period)


def _kept_whole(search: Callable[..., _Interval]) -> Callable[..., _Interval]:
    """As one equation of a trace, which keeps its name and has no derivative."""
    whole = jax.custom_jvp(jax.jit(search, static_argnums=0), nondiff_argnums=(0,))

    @whole.defjvp
    def _(halvings: int, operands: Any, tangents: Any) -> tuple[Any, Any]:
        found = whole(halvings, *operands)
        return found, jax.tree.map(jnp.zeros_like, found)

    return whole


_SEARCHES = _kept_whole(_interval_of_table), _kept_whole(_interval_of_repeated_table)
