"""Phase portraits: the flow, isoclines and equilibria in a plane of two species."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from contourpy import LineType, contour_generator
from numpy.typing import ArrayLike

from sweep.analysis.core.search_box import find_box, given_box
from sweep.analysis.core.sites import Sites, prepare
from sweep.analysis.states.equilibria import search
from sweep.argument_types import Bounds, Initial, SolverOptions, Values
from sweep.arguments import whole_number
from sweep.dynamics.seeding import Box
from sweep.dynamics.structure import Structure
from sweep.dynamics.totals import Totals
from sweep.errors import InputError
from sweep.model.checks import (
    check_autonomous,
    check_local,
    checked_model,
    other_species,
    species_index,
)
from sweep.model.model import Model, rates
from sweep.model.params import Params
from sweep.running.api import simulate
from sweep.running.devices import keeps_to_device
from sweep_kernels.stability import lifted

_SAMPLES = 128
_MARGIN = 1.3
_POLISHES = 4
_E_FOLDS = 8
_TURNS = (6, 20)
_TIMES = 4000


@keeps_to_device
def phase_portrait(
    model: Model,
    x: str | None = None,
    y: str | None = None,
    *,
    bounds: Bounds = None,
    at: Mapping[str, float] | None = None,
    initial: Initial = None,
    times: ArrayLike | None = None,
    params: Values | None = None,
    points: int = 201,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """The flow, isoclines, equilibria and some trajectories in the plane of two species.

    With more species, the others are fixed at `at`, and everything describes that slice.

    Args:
        model: A local model whose rates do not depend on time.
        x: The species on the horizontal axis. The first by default.
        y: The species on the vertical axis. The next by default.
        bounds: `(low, high)`, or that for each of the two by name. By default the window holds the
            equilibria and the attractors.
        at: The value of every other species, by name.
        initial: Starts of trajectories, as in `sweep.run`, for the species `x` and `y`.
        times: Their output times. By default, long enough to show where they go.
        params: Values for parameters that are not swept.
        points: The resolution along each axis.
        **options: Solver options of `sweep.run`.

    Returns:
        The equilibria, as from `equilibria`; the `flow` over `horizontal` and `vertical`; each
        species' `isocline`; and with `initial`, each `trajectory` and its `outcome`.
        `sweep.plot.phase_portrait` draws it.

    Raises:
        InputError: The model disperses, a species is unknown, or `at` does not give each of the
            others.
        ModelError: The model depends on time, or cannot be traced.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.phase_portrait(model, bounds=(0, 1), points=11)
        >>> ds["flow"].isel(horizontal=5, vertical=5).values.round(3).tolist()  # at (0.5, 0.5)
        [-0.3, -0.3]
    """
    check_local(checked_model(model), "phase_portrait")
    check_autonomous(model, "phase_portrait")
    points = whole_number(points, "points", 3)
    plane = _plane(model, x, y, at)
    sites, layout = prepare(plane, None, params, initial, options)
    # A portrait shows the whole plane, whatever totals its trajectories keep.
    sites = replace(sites, structure=Structure.plain(2), totals=Totals.none(1, 2))
    limits, box = given_box(plane, bounds), find_box(sites, bounds)
    variables = search(sites, box, limits, _SAMPLES, 0)
    ds = layout.dataset("phase_portrait", variables)
    held = [ds["state"].values]
    if initial is not None:
        times = _default_times(ds) if times is None else times
        solver = {name: value for name, value in sites.options.items() if name != "t_max"}
        paths = simulate(plane, None, initial, times=times, params=params, **solver)
        ds = ds.assign(trajectory=paths["state"], outcome=paths["outcome"])
        held.append(paths["state"].values[paths["state"].notnull().all(["time", "species"])])
    window = _window(plane, box, limits, np.vstack([each.reshape(-1, 2) for each in held]))

    first, second = (np.linspace(low, high, points) for low, high in zip(*window, strict=True))
    states = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
    flow = sites.field.linearise(sites.theta().repeat(len(states), 0), states)[0]
    growth = _growth(sites, states)[0].reshape(points, points, 2)
    curves = [_isocline(sites, first, second, growth[..., i], i) for i in range(2)]
    isocline = np.full((2, max(map(len, curves)), 2), np.nan)
    for row, curve in zip(isocline, curves, strict=True):
        row[: len(curve)] = curve
    ds["flow"] = ("horizontal", "vertical", "species"), flow.reshape(points, points, 2)
    ds["isocline"] = ("species", "vertex", "axis"), isocline
    return ds.assign_coords(horizontal=first, vertical=second, axis=list(plane.species))


def _plane(model: Model, x: str | None, y: str | None, at: Any) -> Model:
    """The model of the two species, in the order of the axes."""
    if len(model.species) < 2:
        raise InputError("A phase portrait needs two species. Use sweep.analysis.equilibria.")
    x = next(name for name in model.species if name != y) if x is None else x
    y = next(name for name in model.species if name != x) if y is None else y
    first, second = species_index(model, x), species_index(model, y)
    if first == second:
        raise InputError(f"x and y are both {x!r}. Name two different species.")
    others = other_species(model, [x, y], at)
    if model.species == (x, y):
        return model

    # The fixed values are a parameter, so that another slice does not compile again.
    def rhs(t: Any, pair: jax.Array, p: Params) -> jax.Array:
        state = jnp.asarray(p["_at"]).at[first].set(pair[0]).at[second].set(pair[1])
        change = rates(model, t, state, p)
        return jnp.stack([change[first], change[second]])

    params = {**model.params, "_at": others}
    return Model(rhs, [x, y], params, nonnegative=model.nonnegative, name=model.name)


def _window(model: Model, box: Box, limits: Box, states: np.ndarray) -> Box:
    reach = np.maximum(abs(states).max(axis=0, initial=0), box.scale / 2) * _MARGIN
    low = np.zeros(2) if model.nonnegative else -reach
    free = np.isnan(limits.low)
    return Box(np.where(free, low, limits.low), np.where(free, reach, limits.high))


def _default_times(found: xr.Dataset) -> np.ndarray:
    """Long enough for the slowest mode to fade, within a range of turns; finer at first."""
    real, imag = (abs(found[f"eigenvalue_{part}"].values).ravel() for part in ("real", "imag"))
    speeds = np.hypot(real, imag)
    moving = speeds > 1e-6 * np.nanmax(speeds, initial=0)
    if not moving.any():
        return np.linspace(0, 100, _TIMES)
    turn = 2 * np.pi / speeds[moving].min()
    end = np.clip(_E_FOLDS / max(real[moving].min(), 1e-300), *np.multiply(_TURNS, turn))
    early = np.geomspace(0.01 / speeds[moving].max(), end, _TIMES // 4)
    return np.union1d(np.linspace(0, end, _TIMES), early)


def _growth(sites: Sites, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What vanishes on an isocline, and its gradient. Per capita, this leaves out the axes."""
    density = lifted(states) if sites.model.nonnegative else states
    f, jacobians = sites.field.linearise(sites.theta().repeat(len(states), 0), density)
    jacobian = jacobians.values
    if not sites.model.nonnegative:
        return f, jacobian
    growth = f / density
    gradient = (jacobian - np.eye(2) * growth[:, None]) / density[:, :, None]
    # On its own axis a species' derivative cancels to noise, so such a vertex slides along it.
    return growth, np.where(states[:, None] == 0, 0, gradient)


def _isocline(
    sites: Sites, first: np.ndarray, second: np.ndarray, growth: np.ndarray, index: int
) -> np.ndarray:
    """The zero contour, polished by Newton's method, without the sign changes at poles."""
    contours = contour_generator(first, second, growth.T, line_type=LineType.ChunkCombinedNan)
    curve: Any = contours.lines(0)[0][0]
    if curve is None:
        return np.zeros((0, 2))
    cell = np.array([first[1] - first[0], second[1] - second[0]])
    low = np.array([first[0], second[0]])
    real = ~np.isnan(curve[:, 0])
    drawn = curve[real]
    drawn = np.where(abs(drawn - low) < 1e-9 * cell, low, drawn)
    vertices = drawn
    with np.errstate(all="ignore"):
        before = abs(_growth(sites, drawn)[0][:, index])
        for _ in range(_POLISHES):
            value, gradient = (each[:, index] for each in _growth(sites, vertices))
            gradient = gradient * cell
            step = -value[:, None] * gradient / (gradient**2).sum(axis=1, keepdims=True)
            vertices = np.maximum(vertices + np.nan_to_num(step).clip(-1, 1) * cell, low)
        after = abs(_growth(sites, vertices)[0][:, index])
    # Newton's method is drawn to a root, but runs away from a pole at a growing pace.
    pole = (abs(step).max(axis=1) > 0.01) & (abs(vertices - drawn) > 0.1 * cell).any(axis=1)
    curve[real] = np.where(
        pole[:, None], np.nan, np.where((after <= before)[:, None], vertices, drawn)
    )
    return curve
