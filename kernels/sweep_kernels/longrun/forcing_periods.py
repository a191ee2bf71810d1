"""What a model's forcing comes to in the long run, for each trajectory's own parameters."""

from enum import IntEnum
from fractions import Fraction
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration import switching
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import Integrator
from sweep_kernels.lanes import Changes, Lane, Types
from sweep_kernels.switches import periods
from sweep_kernels.tolerances import ROUNDINGS, uneven

# Changes are looked for back from this time. One later than the second is taken to go on for ever.
HORIZON, _LATEST = 1e15, 1e12
_APART, _BISECTIONS = 2**0.5, 30
_TIMES = HORIZON / _APART ** np.arange(181)
_FADED = 1e-12  # of all that a passing value ever changes
# Periods are commensurate if they repeat together within so many of the longest.
_MOST_REPEATS = {"float64": 1000, "float32": 50}
_PHASES = 16
_MOST_HALVINGS = 2


class Forcing(IntEnum):
    ENDS = 0
    PERIODIC = 1
    QUASI_PERIODIC = 2
    UNKNOWN = 3


def columns(coords: Coordinates) -> Types:
    """A lane's "forcing" holds from "t_settled" on. "forcing_period" is the longest, if several."""
    time = jax.ShapeDtypeStruct((), coords.dtype)
    kinds = {"forcing": jax.ShapeDtypeStruct((), np.int64)}
    return kinds | {"forcing_period": time, "t_settled": time} if coords.system.forced else {}


class ForcingPeriods:
    def __init__(self, integrator: Integrator) -> None:
        self.coords = coords = integrator.coords
        masks = jax.ShapeDtypeStruct(coords.system.shape[-1:], bool)
        self._more = {"living": masks, "counted": masks}
        self._read = integrator.deferred(partial(_read, coords), self._more)
        self._halves = integrator.deferred(partial(_repeats_halfway, coords), self._more)

    def find(self, batch: Batch, rows: np.ndarray, living: Any = True, counted: Any = True) -> None:
        """Set the columns of these rows, from the `counted` rates with only the `living` there."""
        if not len(rows):
            return
        table = batch.table
        batch.provide(self._more)
        table["living"][rows], table["counted"][rows] = living, counted
        batch.apply(self._read, rows)
        forcing, period = common_periods(table["periods"][rows])
        forcing[table["endless"][rows]] = Forcing.UNKNOWN
        table["forcing"][rows], table["forcing_period"][rows] = forcing, period
        if self.coords.sites.has_sharp_waves and self.coords.system.period is None:
            # The square of a sine, or its absolute value, has half its period.
            rows = rows[forcing == Forcing.PERIODIC]
            for _ in range(_MOST_HALVINGS if len(rows) else 0):
                batch.apply(self._halves, rows)
                rows = rows[table["repeats"][rows]]
                table["forcing_period"][rows] /= 2

    def narrow(self, batch: Batch, rows: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Forcing that acts only on counters and `lost` species leaves the rest their own period.

        Gives whether that has changed each row's forcing, which can happen once.
        """
        table, counters = batch.table, self.coords.system.counters
        before = table["forcing"][rows], table["forcing_period"][rows]
        asks = (lost | counters).any(axis=1) & ~table["narrowed"][rows]
        self.find(batch, rows[asks], ~lost[asks], ~lost[asks] & ~counters)
        changes = (table["forcing"][rows] != before[0]) | (
            table["forcing_period"][rows] != before[1]
        )
        table["narrowed"][rows[changes]] = True
        table["least_swing"][rows[changes & (table["forcing"][rows] != Forcing.PERIODIC)]] = 0
        return changes


def _read(coords: Coordinates, lane: Lane) -> Changes:
    system, dtype = coords.system, coords.dtype
    args, y = system.args(lane), jnp.ones(system.shape, dtype)

    def at(t: Any) -> periods.Periods:
        return periods.in_time(coords.flat, t, y, args, lane["living"], lane["counted"])

    final, settled = at(jnp.asarray(HORIZON, dtype)), jnp.zeros((), dtype)
    if len(final.passing) > 1:
        times = jnp.asarray(np.append(_TIMES, 0), dtype)

        def widen(most: jax.Array, t: Any) -> tuple[jax.Array, None]:
            return jnp.fmax(most, jnp.abs(at(t).passing - final.passing)), None

        most = jax.lax.scan(widen, jnp.zeros_like(final.passing), times)[0]
        allowed = max(_FADED, ROUNDINGS * coords.eps) * jnp.where(most < jnp.inf, most, 0)

        def differs(t: Any) -> jax.Array:
            return ~jnp.all(jnp.abs(at(t).passing - final.passing) <= allowed)

        def latest(known: jax.Array, t: Any) -> tuple[jax.Array, None]:
            return jnp.maximum(known, jnp.where(differs(t), t, 0)), None

        def halve(ends: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], None]:
            middle = 0.5 * (ends[0] + ends[1])
            still = differs(middle)
            return (jnp.where(still, middle, ends[0]), jnp.where(still, ends[1], middle)), None

        last = jax.lax.scan(latest, settled, times)[0]
        settled = jax.lax.scan(halve, (last, _APART * last), length=_BISECTIONS)[0][1]
    endless = final.endless | (settled > _LATEST)
    changes = {"t_settled": jnp.where(settled > _LATEST, 0, settled)}
    if system.period is not None:
        declared = jnp.asarray(system.period(args), dtype)
        sound = (declared > 0) & (declared < jnp.inf)
        return changes | {"periods": jnp.where(sound, declared, jnp.inf)[None], "endless": ~sound}
    return changes | {"periods": final.periods, "endless": endless}


def _repeats_halfway(coords: Coordinates, lane: Lane) -> Changes:
    """At scattered times, and at the landmark after each, where any narrow peak would lie."""
    system, half = coords.system, 0.5 * lane["forcing_period"]
    size = jnp.abs(lane["y0"])
    y = jnp.where(size > 0, size, jnp.where(size.max() > 0, size.max(), 1)) * lane["living"]

    def look(t: Any, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        wait = jnp.minimum(switching.begin(coords, lane, t, y).get("t_switch", t) - t, half)
        rates = [coords.overall(each, y, system.args(lane)) for each in (t, t + wait)]
        return jnp.where(lane["counted"], jnp.stack(rates), 0), wait

    def compare(most: tuple[Any, ...], probe: tuple[Any, Any]) -> tuple[tuple[Any, ...], None]:
        t, state = lane["t_settled"] + 2 * half * probe[0], y * probe[1]
        (first, wait), (second, later), (other, _) = (
            look(t + share * half, state) for share in (0, 1, 0.382)
        )
        new = jnp.abs(second - first), jnp.abs(other - first), jnp.abs(later - wait)
        return tuple(map(jnp.maximum, most, new)), None

    phases = (np.arange(_PHASES) + 0.618) / _PHASES
    probes = phases.astype(y.dtype), (uneven((_PHASES, *y.shape)) ** 3).astype(y.dtype)
    nothing = jnp.zeros((2, *y.shape), y.dtype)
    (apart, varied, late), _ = jax.lax.scan(compare, (nothing, nothing, half * 0), probes)
    share = coords.eps**0.6
    return {
        "repeats": jnp.all(apart <= share * varied.max(axis=0))
        & (varied.max() > 0)
        & (late <= share * half)
    }


def common_periods(each: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind of forcing and its period, for rows of periods. An infinite one does not count."""
    counts = each < np.inf
    longest = np.where(counts, each, 0).max(axis=1)
    forcing = np.where(longest > 0, Forcing.PERIODIC, Forcing.ENDS)
    ratios = np.where(counts, longest[:, None] / each, 1).astype(float)
    tolerance, most = 16 * np.finfo(each.dtype).eps, _MOST_REPEATS[each.dtype.name]
    rows = np.flatnonzero((abs(ratios - ratios.round()) > tolerance * ratios).any(axis=1))
    cases, which = np.unique(ratios[rows], axis=0, return_inverse=True)
    repeats = np.ones(len(cases), int)
    for number, case in enumerate(cases):
        for ratio in case:
            wanted = ratio * repeats[number]
            fraction = Fraction(wanted).limit_denominator(max(most // int(repeats[number] or 1), 1))
            repeats[number] *= fraction.denominator * (abs(fraction - wanted) <= tolerance * wanted)
    forcing[rows[repeats[which] == 0]] = Forcing.QUASI_PERIODIC
    longest[rows] *= np.maximum(repeats[which], 1)
    return forcing, longest
