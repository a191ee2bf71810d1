"""The periods of a model's angles and forcing, and a check of those that its author declared."""

from typing import Any

import jax
import numpy as np

from sweep.dynamics.vector_field import VectorField
from sweep.errors import ModelError
from sweep.model.model import local_model
from sweep.model.params import Params
from sweep.model.pointwise import Pointwise
from sweep_kernels import jaxprs
from sweep_kernels.cache.executables import executable
from sweep_kernels.longrun.forcing_periods import HORIZON, Forcing, common_periods
from sweep_kernels.placement import on_host
from sweep_kernels.precision import in_full_precision
from sweep_kernels.structure import UNOPTIMISED
from sweep_kernels.switches import periods
from sweep_kernels.switches.flatten import flatten
from sweep_kernels.tolerances import uneven

_REPEATS = (
    1e-5  # the most that a rate may change over a period, as a share of its change within one
)
_PROBES = 12
# Periods after which the forcing is tried. It has to repeat at one, since it may change at first.
_LATER = (0, 1e3, 1e6)


def find_turns(field: VectorField, theta: np.ndarray, counters: np.ndarray) -> np.ndarray:
    """The period of each angle, if that is the same at every row of `theta`. Else zero."""
    model, ones, declared = field.model, np.ones(field.species), field.model._periods
    if model.space is not None:
        return 0 * ones
    with on_host():
        given = ones, np.float64(0), Params(model.params)
        traced = jaxprs.trace(lambda y, t, p: field.compact_rates(t, y, p), *given)
        if not (declared.turns or periods.may_have_angles(traced)):
            return 0 * ones
        flat = flatten(traced, 2)

        def turns(row: jax.Array) -> jax.Array:
            p = Params(field.packing.unpack(row))
            found = periods.turns(flat, jax.numpy.asarray(ones), p, ~counters)
            own = declared.turns_at(p) if declared.turns else 0 * ones
            return jax.numpy.where(own > 0, own, found)

        every = jax.jit(in_full_precision(jax.vmap(turns)))
        each = np.asarray(executable(every.lower(theta), UNOPTIMISED)(theta))
    # Where a coupling is zero, the rates have no period at all.
    longest = each.max(axis=0)
    return np.where((np.isclose(each, longest, 1e-12, 0) | (each == 0)).all(axis=0), longest, 0)


def forcing_period(field: VectorField, theta: np.ndarray) -> np.ndarray:
    """At each row of `theta`, or NaN where the forcing has none."""
    model, ones = local_model(field.model), np.ones(field.species)
    if model._periods.forcing is not None:
        return np.full(len(theta), model._periods.forcing_at(field.packing.unpack(theta)), float)

    def find(_: Any, row: jax.Array) -> jax.Array:
        y, t, p = (
            jax.numpy.asarray(ones),
            jax.numpy.asarray(HORIZON),
            Params(field.packing.unpack(row)),
        )

        def reaction(y: jax.Array, t: jax.Array, p: Params) -> jax.Array:
            space = field.model.space
            if space is None:
                return field.compact_rates(t, y, p)
            return field.local_rates(t, y, space.at(p, space.place(p, space.cells - 1)))

        flat = flatten(jaxprs.trace(reaction, y, t, p), 2)
        found = periods.in_time(flat, t, y, p, ones > 0, ones > 0)
        return jax.numpy.where(found.endless, np.inf, found.periods)

    name = f"periods of {field.traced.fingerprint} {field.labels}"
    each = Pointwise(find, np.zeros(0), [theta.shape[1:]], 256, name, UNOPTIMISED)(
        len(theta), [theta]
    )
    kind, period = common_periods(np.array(each))
    return np.where(kind == Forcing.PERIODIC, period, np.nan)


def check_declared(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> None:
    """A period that is not one would give cycles that the model does not have."""
    declared, model = local_model(field.model)._periods, field.model
    if not declared:
        return
    shares = np.tile(uneven((_PROBES,), 1) - 0.5, len(theta))
    theta, y = theta.repeat(_PROBES, axis=0), field.per_entry(sizes).repeat(_PROBES, axis=0)
    y, p = y * uneven(y.shape), Params(field.packing.unpack(theta))

    def value(period: Any) -> np.ndarray:
        return np.broadcast_to(p[period] if isinstance(period, str) else period, len(theta))

    def repeats(t: Any, y: np.ndarray, later: Any, farther: Any) -> bool:
        first, part, whole = (
            field.rates(theta, y + share * farther, t + share * later) for share in (0, 0.382, 1)
        )
        allowed = _REPEATS * np.nanmax(abs(part - first), axis=0) + 1e-12 * abs(first)
        return not (abs(whole - first) > allowed).any()

    if declared.forcing and field.forced:
        period = value(declared.forcing)
        if not any(repeats((count + shares) * period, y, period, 0) for count in _LATER):
            raise ModelError(
                f"The rates do not repeat after forcing_period={declared.forcing!r}. Give the time "
                "after which all of the forcing repeats, to full precision, or leave it out."
            )
    for name, turn, way in zip(
        model.species, declared.turns or (), np.eye(field.species), strict=False
    ):
        if turn and not repeats(shares, y, 0, value(turn)[:, None] * field.per_entry(way)):
            raise ModelError(
                f"The rates do not repeat when the angle {name!r} grows by {turn!r}. Give its "
                f"period, as in angles={{{name!r}: 360}}, or leave it out."
            )
