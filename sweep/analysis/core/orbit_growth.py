"""The growth of a rare species among residents that keep changing.

The invader's linearised equation is integrated beside the residents, as a ghost that does not
affect them. Its growth is averaged under a smooth window, which converges much faster than a
plain mean and needs neither the exact period nor a start exactly on the attractor (a weighted
Birkhoff average: Das, Saiki, Sander & Yorke 2017).
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.analysis.core.ghost_events import haunted_events, time_of, with_traces
from sweep.analysis.core.outcomes import Outcomes, in_cells, on_rows, parameter_of, rebuilt
from sweep.analysis.core.sites import Sites
from sweep.dynamics.periods import forcing_period
from sweep.dynamics.structure import Structure
from sweep.dynamics.vector_field import slices
from sweep.model.jumps import flow, has_jumps
from sweep.model.model import Model, Rhs
from sweep.model.params import Params
from sweep.running.api import simulate
from sweep_kernels.outcomes import Outcome

_PERIODS = 12  # in a window
_SAMPLES = 32  # in a period
_WINDOW = np.kaiser(_PERIODS * _SAMPLES, 26)
_MOST_WINDOWS = 8
_TURNS = 6  # of an orbit with no period, that stand in for one period
_STUDENT = 2.37  # 95%, for the mean of _MOST_WINDOWS values
_RTOL = 1e-10
_SWING = 8.0  # a slowed ghost changes by about this many e-folds at most
_JUMP = 10.0  # e-folds in a period of the forcing, that a ghost's jumps are slowed as if they made
# The periods of the forcing that stand in for one of irregular motion with jumps: for a single
# ghost, and for a structured one.
_STROBES = 128, 16


def growth_on_orbits(
    sites: Sites, residents: Outcomes, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate of each row's `group` of species, and an estimate of its error."""
    rate, error = np.full((2, len(sites)), np.nan)
    numbers = max(2 * sites.field.size * len(_WINDOW), 4 * sites.field.pattern().numbers)
    with np.errstate(all="ignore"):
        for part in slices(len(sites), numbers):
            rate[part], error[part] = _average(_Ghosts(sites[part], residents[part], group[part]))
    return rate, error


def _average(ghosts: "_Ghosts") -> tuple[np.ndarray, np.ndarray]:
    means = np.full((_MOST_WINDOWS, len(ghosts.sites)), np.nan)
    rate, error = np.full((2, len(ghosts.sites)), np.nan)
    floor = 10 * ghosts.options["rtol"] * ghosts.pace
    rows = np.arange(len(ghosts.sites))
    for window in range(_MOST_WINDOWS):
        rate[rows] = means[window, rows] = ghosts.window(rows)
        error[rows] = abs(rate[rows] - means[window - 1, rows])
        rows = rows[np.isfinite(rate[rows]) & ~(error[rows] <= floor[rows])]
        if not rows.size:
            break
    rows = rows[~ghosts.periodic[rows]]
    rate[rows] = means[:, rows].mean(axis=0)
    error[rows] = _STUDENT * means[:, rows].std(axis=0, ddof=1) / np.sqrt(_MOST_WINDOWS)
    return rate, np.where(np.isinf(rate), 0, error + floor)


class _Ghosts:
    """Residents and ghosts on their way, each row with its own clock."""

    def __init__(self, sites: Sites, residents: Outcomes, group: np.ndarray) -> None:
        field, model = sites.field, sites.model
        self.sites, self.group = sites, group
        self.entries = field.per_entry(group)
        self.state = np.where(self.entries, 0, np.nan_to_num(residents.state))
        self.ghost = self.entries / self.entries.sum(axis=1, keepdims=True)
        self.time = np.zeros(len(sites))
        self.period = residents.period.copy()
        if field.forced and residents.steady.any():
            self.period[residents.steady] = forcing_period(field, sites.theta()[residents.steady])
        self.periodic = np.isfinite(self.period)
        # One number can be slowed at will, so it crosses a window in one call and cannot overflow.
        # A structured ghost is rescaled after every period instead.
        self.single = self.entries.sum(axis=1) == 1
        theta, strobe = sites.theta(), np.full(len(sites), np.nan)
        if has_jumps(model) and field.forced:
            strobe = forcing_period(field, theta)
            strobes = np.where(self.single, *_STROBES)
            self.period = np.where(self.periodic, self.period, strobes * strobe)
        self.repeats = np.isfinite(strobe)
        if (rows := np.flatnonzero(~np.isfinite(self.period))).size:
            self.period[rows] = _TURNS * _turn(sites[rows], residents[rows])

        growths = []
        for phase, state in enumerate((residents.mean, residents.minimum, residents.maximum)):
            jacobians = field.between_jumps.linearise(theta, state, self.period * phase / 3)[1]
            grown = field.pattern().times(jacobians.values, self.ghost)
            growths.append((self.entries * grown).sum(axis=1))
        self.shift = np.nan_to_num(growths[0])
        self.pace = np.nan_to_num(np.abs(growths)).max(axis=0) + 1 / self.period
        if has_jumps(model):
            self.pace += _JUMP / np.fmin(strobe, self.period / np.where(self.periodic, 1, _TURNS))

        count = field.species
        extra = {"_group": np.zeros(count), "_from": 0, "_length": 1, "_slow": 1, "_shift": 0}
        extra["_phase"] = 0
        names = [f"_{i}" for i in range(2 * count)]
        self.model = rebuilt(model, _haunted, haunted_events, names, extra)
        self.options = {**sites.options, "progress": False}
        self.options["rtol"] = min(_RTOL, self.options.get("rtol", _RTOL))
        for name in ("atol", "t_max"):
            self.options.pop(name, None)
        simplices = np.pad(sites.structure.simplices, ((0, 0), (0, count)))
        self.model._structure = replace(Structure.plain(2 * count), simplices=simplices)

    def window(self, rows: np.ndarray) -> np.ndarray:
        """Go on for one window, and return the weighted mean growth rate over it."""
        means = np.empty(len(rows))
        for single, calls in ((True, 1), (False, _PERIODS)):
            if (chosen := self.single[rows] == single).any():
                slopes = [self._advance(rows[chosen], _PERIODS // calls) for _ in range(calls)]
                means[chosen] = np.average(np.hstack(slopes), axis=1, weights=_WINDOW)
        return means

    def _advance(self, rows: np.ndarray, periods: int) -> np.ndarray:
        """The growth rate over each short interval of the next `periods`."""
        sites, field = self.sites[rows], self.sites.field
        length, shift = periods * self.period[rows], self.shift[rows]
        slow = np.where(self.single[rows], np.minimum(1, _SWING / (self.pace[rows] * length)), 1)
        # Names of species mean nothing to the larger model, so sweep whole parameters.
        values = field.packing.unpack(sites.theta())
        swept = {name: values[name] for name in values if _is_swept(name, sites)}
        swept |= {"_group": self.group[rows] * 1.0, "_from": self.time[rows], "_length": length}
        swept |= {"_slow": slow, "_shift": shift}
        swept["_phase"] = np.where(self.repeats[rows], 0, self.time[rows])
        moving = _movement(sites.model, values, self.group[rows], length)
        swept |= moving
        fixed = {name: each for name, each in sites.fixed.items() if name not in moving}
        once: dict[str, Any] = {"times": np.linspace(0, 1, periods * _SAMPLES + 1)}
        if "max_step" in self.options:
            once["max_step"] = self.options["max_step"] / length.max()
        shape = (len(rows), field.cells, field.species)
        start = np.dstack([self.state[rows].reshape(shape), self.ghost[rows].reshape(shape)])
        ds = on_rows(simulate, self.model, fixed, swept, start, self.options, **once)
        path = in_cells(self.model, ds["state"]).reshape(
            len(rows), -1, field.cells, 2, field.species
        )
        size = path[:, :, :, 1].sum(axis=(2, 3))
        slopes = np.diff(np.log(size)) * (periods * _SAMPLES / (length * slow))[:, None]
        good = np.isfinite(slopes).all(axis=1) & np.isfinite(path[:, -1]).all(axis=(1, 2, 3))
        last = path[good, -1].swapaxes(1, 2).reshape(-1, 2, field.size)
        self.state[rows[good]], self.ghost[rows[good]] = last[:, 0], last[:, 1] / size[good, -1:]
        self.shift[rows[good]] += slopes[good].mean(axis=1)
        self.time[rows] += length
        unknown = np.full(len(rows), np.nan)
        if has_jumps(sites.model):
            # A jump may take all of a ghost, or supply it from outside.
            unknown[ds["outcome"].values.ravel() == Outcome.diverged] = np.inf
            unknown[size[:, -1] == 0] = -np.inf
        return np.where(good[:, None], slopes + shift[:, None], unknown[:, None])


def _is_swept(name: str, sites: Sites) -> bool:
    return any(key == name or parameter_of(key) == name for key in sites.swept)


def _movement(
    model: Model, values: dict[str, np.ndarray], group: np.ndarray, length: np.ndarray
) -> dict[str, np.ndarray]:
    """The transport of residents and ghosts on their clock. Nothing flows in to feed a ghost."""
    if model.space is None:
        return {}
    return {
        name: np.hstack([values[name] * ~group, 0 * values[name]])
        if name == model.space.movement.inflow
        else np.tile(values[name], 2) * length[:, None]
        for name in model.space.movement.names
    }


def _haunted(local: Model) -> Rhs:
    def rhs(clock: Any, both: jax.Array, p: Params) -> jax.Array:
        t, invading = time_of(clock, p), p["_group"] > 0
        y, traces, ghost = with_traces(both, p)
        _, growth = jax.jvp(lambda state: flow(local, t, state, p), (traces,), (ghost,))
        residents = jnp.where(invading, 0, flow(local, t, y, p))
        ghosts = jnp.where(invading, p["_slow"] * (growth - p["_shift"] * ghost), 0)
        return p["_length"] * jnp.concatenate([residents, ghosts])

    return rhs


def _turn(sites: Sites, residents: Outcomes) -> np.ndarray:
    """Roughly the time of one turn of the forcing, or else of the orbit."""
    field, theta = sites.field, sites.theta()

    def blocks(t: float) -> np.ndarray:
        return field.in_cells(theta, field.by_cell(residents.mean), t=t).blocks

    jacobian, present = np.nan_to_num(blocks(0)), field.by_cell(residents.maximum > 0)
    values = np.linalg.eigvals(jacobian * present[..., None] * present[..., None, :])
    values = values.reshape(len(sites), -1)
    frequency = abs(values.imag).max(axis=1)
    slowest = np.where(abs(values) > 1e-9 * abs(values).max(), abs(values), np.inf).min(axis=1)
    turn = 2 * np.pi / np.where(frequency > 0, frequency, np.where(slowest < np.inf, slowest, 1))
    if not field.forced:
        return turn
    times = np.geomspace(1e-9, 1e9, 145)
    change = np.array([abs(blocks(t) - jacobian).max((1, 2, 3)) for t in times])
    halfway = times[(change >= change.max(axis=0) / 2).argmax(axis=0)]
    return np.where(change.max(axis=0) > 0, 12 * halfway, turn)
