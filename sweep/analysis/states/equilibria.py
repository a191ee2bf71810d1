"""All the equilibria of a model, stable or not."""

from typing import Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core.outcomes import settle
from sweep.analysis.core.search_box import find_box, given_box
from sweep.analysis.core.sites import STATE, Sites, padded, parts_of, prepare
from sweep.argument_types import Bounds, Over, SolverOptions, Values
from sweep.arguments import whole_number
from sweep.dynamics.jacobians import Jacobians
from sweep.dynamics.matching import Range, distinct_states, is_isolated, state_slack
from sweep.dynamics.seeding import Box, guesses_in, mosaics, subsets
from sweep.dynamics.tolerances import ROUNDED_ZERO, SAME_AT_ZERO, TRACE
from sweep.dynamics.vector_field import slices
from sweep.errors import InputError
from sweep.model.checks import check_autonomous, checked_model
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device
from sweep_kernels import stability
from sweep_kernels.tolerances import ROUNDINGS

NAMES = "equilibrium mode count state stability kind eigenvalue_real eigenvalue_imag"

_MOST_SPECIES = 14
_MOST_STARTS = 2**14  # at one point, unless the sub-communities alone are more
_FEWEST_IN_A_COMMUNITY = 4
_ITERATIONS = 100
# A model in space with more variables than this has only so many of its eigenvalues listed.
_ALL_MODES, _FEW_MODES = 512, 6
_NUDGE = 1e-3  # of a state's size: a step along a line of equilibria


@keeps_to_device
def equilibria(
    model: Model,
    over: Over = None,
    *,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 64,
    seed: int = 0,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """Every equilibrium that Newton's method finds from many starts, with its stability.

    For a nonnegative model each sub-community is searched on its own, and only states with no
    negative density are kept. If the model has a start, only equilibria with its conserved totals
    are. A line of equilibria is listed once, as a `continuum`. Counters have no value.

    Args:
        model: A model whose rates do not depend on time.
        over: The grid, as in `sweep.run`.
        params: Values for parameters that are not swept.
        bounds: `(low, high)`, or that for each species by name. Equilibria outside are left out.
        samples: The number of starts in each sub-community.
        seed: Seeds them.
        **options: Solver options of `sweep.run`, for the pilot run that sizes the search.

    Returns:
        The `count` at each point and, along `equilibrium`, each one's `state`, `stability`, `kind`,
        `eigenvalue_real` and `eigenvalue_imag`. Beyond the count, states are NaN. A model in space
        with over 512 variables lists only the six rightmost eigenvalues.

    Raises:
        InputError: A model of abundances has more than 14 species, or the grid, `bounds` or an
            option cannot be used.
        ModelError: The model depends on time, or cannot be traced.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.equilibria(model, params={"x": 0.62})
        >>> ds["state"].values.round(3).tolist()
        [[0.0, 0.0], [0.62, 0.0], [0.0, 0.5], [0.5, 0.2]]
    """
    check_autonomous(checked_model(model), "equilibria")
    samples, seed = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
    if model.nonnegative and len(model.species) > _MOST_SPECIES:
        raise InputError(
            f"{len(model.species)} species form too many sub-communities to search; the limit is "
            f"{_MOST_SPECIES} species. sweep.analysis.attractors finds the stable states."
        )
    sites, layout = prepare(model, over, params, None, options, names=NAMES)
    variables = search(sites, find_box(sites, bounds), given_box(model, bounds), samples, seed)
    return layout.dataset("equilibria", variables)


def search(
    sites: Sites, box: Box, limits: Box, samples: int, seed: int
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The variables of the result. `limits` may hold NaN, for no limit."""
    field = sites.field
    scale, starts = field.per_entry(box.scale), _guesses(sites, box, samples, seed)
    low, high = field.per_entry(limits.low), field.per_entry(limits.high)
    counters, columns = field.per_entry(sites.structure.counters), []
    for part in slices(len(sites), len(starts) * (field.pattern().numbers + len(field.labels))):
        site = np.arange(part.start, part.stop).repeat(len(starts))
        guesses = np.tile(starts, (part.stop - part.start, 1))
        guesses = sites.totals[site].imposed(field, guesses, box.scale)
        if field.cells > 1:
            # Uniform profiles are far from most steady ones, so let the dynamics shape them too.
            outcomes = settle(sites[site], guesses)
            site = np.concatenate([site, site[outcomes.settled]])
            guesses = np.vstack([guesses, outcomes.mean[outcomes.settled]])
        y, found, steps = sites[site].equilibria(np.where(counters, 0, guesses), scale, _ITERATIONS)
        margin = SAME_AT_ZERO * scale
        found &= ~(((y < low - margin) | (y > high + margin)) & ~counters).any(axis=1)
        site, y, steps = site[found], _snapped(sites[site[found]], y[found], scale), steps[found]
        slack = state_slack(field.by_cell(y), sites.model.nonnegative) + field.by_cell(abs(steps))
        slack = slack.reshape(y.shape) + margin * (not sites.model.nonnegative)
        (*_, shapes), aliasing = sites.rings.placeless_range(Range(*[field.by_cell(y)] * 3))
        kept = distinct_states(site, shapes, field.by_cell(slack) + aliasing)
        columns.append(_described(sites[site[kept]], site[kept], y[kept], steps[kept], scale))
    site, y, values, verdicts, kind = (np.concatenate(each) for each in zip(*columns, strict=True))
    each, count = ("equilibrium",), len(sites)
    return {
        "count": ((), np.bincount(site, minlength=count)),
        "state": ((*each, STATE), padded(site, np.where(counters, np.nan, y), count)),
        "stability": (each, padded(site, verdicts, count, 0)),
        "kind": (each, padded(site, kind, count, "")),
        "eigenvalue_real": ((*each, "mode"), padded(site, values.real, count)),
        "eigenvalue_imag": ((*each, "mode"), padded(site, values.imag, count)),
    }


def _guesses(sites: Sites, box: Box, samples: int, seed: int) -> np.ndarray:
    """The empty habitat, and guesses in every sub-community."""
    count, nonnegative, counted = (
        sites.field.species,
        sites.model.nonnegative,
        ~sites.structure.counters,
    )
    communities = np.ones((1, count), bool)
    if nonnegative:
        communities = subsets(count)[-2::-1]
        communities = communities[~(communities & ~counted).any(axis=1)]
    most = _MOST_STARTS // (len(communities) * sites.field.cells)
    samples = min(samples, max(most, _FEWEST_IN_A_COMMUNITY)) if len(communities) > 1 else samples
    points = guesses_in(box, samples, seed, nonnegative)
    table = np.vstack([np.zeros(count), (communities[:, None] * points).reshape(-1, count)])
    even, space = sites.field.per_entry(table), sites.model.space
    if space is None or space.is_plain:
        return even
    # Each part of the space may have an equilibrium of its own, and a community of its own.
    varied, part = mosaics(space, table, np.arange(1, len(table))), parts_of(space)[0]
    guesses = [even, varied]
    if nonnegative and part.any():
        there = np.random.default_rng(seed).random((len(varied), part.max() + 1, count)) < 0.5
        guesses.append(varied * there[:, part])
    return np.vstack([each.reshape(-1, sites.field.size) for each in guesses])


def _snapped(sites: Sites, y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Set a species to zero if it is within rounding of an equilibrium without it."""
    field = sites.field
    tiny = field.per_entry(~field.per_species(abs(y) > ROUNDED_ZERO * scale)) & (y != 0)
    rows = np.flatnonzero(tiny.any(axis=1))
    if rows.size:
        zeroed = np.where(tiny[rows], 0, y[rows])
        inflow = (tiny[rows] & (field.linearise(sites[rows].theta(), zeroed)[0] != 0)).any(axis=1)
        y[rows[~inflow]] = zeroed[~inflow]
    return y


def _described(
    sites: Sites, site: np.ndarray, y: np.ndarray, steps: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Site, state, eigenvalues, stability and kind, with one row for each line or multiple root."""
    field, nonnegative = sites.field, sites.model.nonnegative
    jacobians, held = sites.jacobians(y)
    # Beside the other variables' sizes, a general variable's zero is not exact.
    inexact = np.where(y == 0, ROUNDED_ZERO * scale * (not nonnegative), y)
    nearby = sites.jacobians(stability.nudged(inexact, steps, y.shape[1:]))[0]
    error = np.nan_to_num(stability.jacobian_error(jacobians.blocks, nearby.blocks))
    spectra = _local_spectra if field.cells == 1 else _spatial_spectra
    values, known, finite = spectra(jacobians, error, held, sites.structure.counters)
    verdicts = stability.verdict(np.where(finite, stability.leading(values.real, known), np.nan))

    by_cell = field.by_cell(y)
    zeros = (values == 0).sum(axis=1) - known
    singular = ~is_isolated(sites.totals.laws, by_cell.mean(axis=1), zeros, nonnegative)
    continuum = singular & finite
    rows = np.flatnonzero(continuum)
    continuum[rows] = _on_a_line(sites[rows], y[rows], jacobians[rows], scale)
    others = np.where(values == 0, -np.inf, values)
    first = others[np.arange(len(y)), others.real.argmax(axis=1)]
    shape = np.where(first.imag != 0, " focus", " node").astype(object)
    growing, falling = first.real > 0, (values.real < 0).any(axis=1)
    if values.shape[1] < field.size:
        falling |= np.einsum("ncii->n", jacobians.blocks) < values.real.sum(axis=1)
    kind = np.select(
        [~finite, continuum, singular, growing & falling, growing, first.real == 0],
        ["degenerate", "continuum", "degenerate", "saddle", "unstable" + shape, "centre"],
        "stable" + shape,
    )
    values[~finite] = complex(np.nan, np.nan)

    holds = field.per_species(y > 0) | (not nonnegative)
    line = np.where(continuum, -1 - verdicts, np.arange(len(y)))
    kept = np.unique(np.column_stack([site, holds, line]), axis=0, return_index=True)[1]
    # The higher a root's multiplicity, the more widely the copies of it scatter.
    multiple = kept[kind[kept] == "degenerate"]
    group = np.unique(np.column_stack([site, holds])[multiple], axis=0, return_inverse=True)[1]
    slack = np.broadcast_to(_NUDGE * scale, y[multiple].shape)
    single = multiple[distinct_states(group.ravel(), y[multiple], slack)]
    kept = np.union1d(np.setdiff1d(kept, multiple), single)
    keys = (*y[kept].T[::-1], *~holds[kept].T[::-1], holds[kept].sum(axis=1), site[kept])
    kept = kept[np.lexsort(keys)]
    return site[kept], y[kept], values[kept], verdicts[kept], kind[kept]


def _local_spectra(
    jacobians: Jacobians, error: np.ndarray, held: np.ndarray, counters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues, how many of them are zeros that have no say, and whether they are known."""
    finite, known = jacobians.are_finite, held + counters.sum()
    jacobian = np.where(finite[:, None, None], jacobians.values, 0)
    values = stability.sharpened(stability.eigenvalues(jacobian), jacobian, error[:, 0], known)
    return values, known, finite


def _spatial_spectra(
    jacobians: Jacobians, error: np.ndarray, held: np.ndarray, counters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells, species = jacobians.blocks.shape[1:3]
    are_all = cells * species <= _ALL_MODES
    values = np.zeros((len(jacobians), cells * species if are_all else _FEW_MODES), complex)
    for row in range(len(jacobians) * (not counters.all())):
        found = jacobians.rightmost(row, ~counters, values.shape[1])
        values[row, : len(found)] = found
    finite = np.isfinite(values.sum(axis=1))
    values[~finite] = 0
    fastest = np.nan_to_num(jacobians.loop_rates()).max(axis=(1, 2))
    noise = species * stability.loop_rates(error).max(axis=(1, 2))
    noise += 4 * ROUNDINGS * np.finfo(float).eps * fastest
    for part in (values.real, values.imag):
        part[abs(part) <= noise[:, None]] = 0
    return stability.rightmost_first(values), held + are_all * cells * counters.sum(), finite


def _on_a_line(sites: Sites, y: np.ndarray, jacobians: Jacobians, scale: np.ndarray) -> np.ndarray:
    """Whether a step along a null vector, within the totals, lands beside another equilibrium."""
    field = sites.field
    size = np.where(y > 0, y, 0) if sites.model.nonnegative else np.maximum(abs(y), scale)
    size = size * ~field.per_entry(sites.structure.counters)
    pattern = field.pattern(sites.totals.values.shape[1])
    matrix = pattern.with_rows(jacobians.values, field.per_entry(sites.totals.weights))
    null = pattern.null_vectors(matrix * pattern.by_column(size), size == 0)
    step = _NUDGE * size * null / np.maximum(abs(null).max(axis=1, keepdims=True), TRACE)
    other, found, _ = sites.equilibria(y + step, scale, _ITERATIONS)
    return found & (abs(other - y) > _NUDGE / 4 * np.where(size, size, np.inf)).any(axis=1)
