"""All the equilibria of a model, stable or not."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.core.checks import check_autonomous, checked_model
from sweep.analysis.core.field import NEGLIGIBLE, Field, slices
from sweep.analysis.core.newton import find_equilibria
from sweep.analysis.core.outcomes import settle
from sweep.analysis.core.search_box import Box, find_box, given_box, sobol_points
from sweep.analysis.core.sites import STATE, Sites, padded, prepare
from sweep.arguments import whole_number
from sweep.errors import InputError
from sweep.model.model import Model
from sweep_kernels.outcomes import Stability

NAMES = "equilibrium mode count state stability kind eigenvalue_real eigenvalue_imag"

_MOST_SPECIES = 14
_MOST_STARTS = 2**14  # at one point, unless the sub-communities alone are more
_FEWEST_IN_A_COMMUNITY = 4
_ITERATIONS = 100
_SAME = 1e-5
_SAME_AT_ZERO = 1e-9  # of the scale
# Beside the rates of its own species, an eigenvalue this small is zero.
_FLAT = 1e-10
_MULTIPLE = 2e-6  # Newton's method finds a double root to only half its usual digits
_NUDGE = 1e-3


def equilibria(
    model: Model,
    over: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    bounds: Any = None,
    samples: int = 64,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Every equilibrium that Newton's method finds from many starts, with its stability.

    For a nonnegative model each sub-community is searched on its own, and only states with no
    negative density are kept. A line of equilibria is listed once, as a `continuum`.

    Args:
        model: A model whose rates do not depend on time.
        over: The grid, as in `sweep.run`.
        params: Fixed overrides.
        bounds: `(low, high)`, or that for each species by name. Equilibria outside are left out.
        samples: The number of starts in each sub-community.
        seed: Seeds them.
        **options: Solver options of `sweep.run`, for the pilot run that sizes the search.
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
    scale, starts = field.per_entry(box.scale), field.per_entry(_starts(field, box, samples, seed))
    low, high = field.per_entry(limits.low), field.per_entry(limits.high)
    columns = []
    for part in slices(len(sites), len(starts) * (field.size**2 + len(field.labels))):
        here = sites[part]
        site = np.arange(len(here)).repeat(len(starts))
        guesses = np.tile(starts, (len(here), 1))
        if field.cells > 1:
            # Uniform profiles are far from most steady ones, so let the dynamics shape them too.
            outcomes = settle(here.each(len(starts)), guesses)
            site = np.concatenate([site, site[outcomes.settled]])
            guesses = np.vstack([guesses, outcomes.mean[outcomes.settled]])
        theta = here.theta()
        y, found = find_equilibria(field, theta[site], guesses, scale, _ITERATIONS)
        margin = _SAME_AT_ZERO * scale
        found &= ~((y < low - margin) | (y > high + margin)).any(axis=1)
        site, y = site[found], _snapped(field, theta[site[found]], y[found], scale)
        kept = _distinct(site, y, margin)
        columns.append(_described(field, theta, site[kept], y[kept], scale, part.start))
    site, y, values, stability, kind = (np.concatenate(each) for each in zip(*columns, strict=True))
    each, count = ("equilibrium",), len(sites)
    return {
        "count": ((), np.bincount(site, minlength=count)),
        "state": ((*each, STATE), padded(site, y, count)),
        "stability": (each, padded(site, stability, count, 0)),
        "kind": (each, padded(site, kind, count, "")),
        "eigenvalue_real": ((*each, "mode"), padded(site, values.real, count)),
        "eigenvalue_imag": ((*each, "mode"), padded(site, values.imag, count)),
    }


def _starts(field: Field, box: Box, samples: int, seed: int) -> np.ndarray:
    """Half fill the box. The others spread over many orders of magnitude, within it and beyond."""
    count = field.species
    communities = np.ones((1, count))
    if field.model.nonnegative:
        communities = np.array(list(product((0, 1), repeat=count)))[1:]
    most = _MOST_STARTS // (len(communities) * field.cells)
    samples = min(samples, max(most, _FEWEST_IN_A_COMMUNITY)) if len(communities) > 1 else samples
    shares = sobol_points(samples, count, seed)
    points = box.at(shares)
    if field.model.nonnegative:
        points[1::2] = box.scale * 10 ** (7 * shares[1::2] - 5)
    else:
        points[1::2] = box.scale * np.sinh(16 * shares[1::2] - 8) / 100
    return np.vstack([np.zeros(count), (communities[:, None] * points).reshape(-1, count)])


def _snapped(field: Field, theta: np.ndarray, y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Set a species to zero if it is within rounding of an equilibrium without it."""
    tiny = field.per_entry(~field.per_species(abs(y) > 1e-3 * _SAME_AT_ZERO * scale)) & (y != 0)
    rows = np.flatnonzero(tiny.any(axis=1))
    if rows.size:
        zeroed = np.where(tiny[rows], 0, y[rows])
        inflow = (tiny[rows] & (abs(field.linearise(theta[rows], zeroed)[0]) > NEGLIGIBLE)).any(1)
        y[rows[~inflow]] = zeroed[~inflow]
    return y


def _distinct(site: np.ndarray, y: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The first row of each set of equal states at a site."""
    rounded = np.round(np.arcsinh(y / margin) / _SAME)
    waiting = np.unique(np.column_stack([site, rounded]), axis=0, return_index=True)[1]
    kept = [waiting[:0]]
    while waiting.size:
        _, first, group = np.unique(site[waiting], return_index=True, return_inverse=True)
        kept.append(waiting[first])
        leaders = y[waiting[first]][group]
        slack = _SAME * abs(leaders) + margin
        waiting = waiting[(abs(y[waiting] - leaders) > slack).any(axis=1)]
    return np.concatenate(kept)


def _described(
    field: Field, theta: np.ndarray, site: np.ndarray, y: np.ndarray, scale: np.ndarray, first: int
) -> tuple[np.ndarray, ...]:
    """Site, state, eigenvalues, stability and kind, with one row for each line or multiple root."""
    jacobian = field.linearise(theta[site], y)[1]
    finite = np.isfinite(jacobian).all(axis=(1, 2))
    jacobian[~finite] = 0
    values, vectors = np.linalg.eig(jacobian)
    pace = _paces(field, theta[site], y, jacobian, scale)
    share = np.where((y == 0) & field.model.nonnegative, _FLAT, _MULTIPLE)
    weights = np.stack([_FLAT * pace, share * pace])
    zero, tiny = np.einsum("kni,nim->knm", weights, abs(vectors) ** 2) + NEGLIGIBLE
    zero = np.where(abs(values) <= tiny, tiny, zero)
    growing, flat = (values.real > zero).any(axis=1), (abs(values.real) <= zero).any(axis=1)
    turning = abs(values.imag) > tiny
    singular = (abs(values) <= tiny).any(axis=1)
    null = vectors[np.arange(len(y)), :, (abs(values) / tiny).argmin(axis=1)].real
    continuum = singular & finite
    continuum[continuum] = _on_a_line(
        field, theta[site[continuum]], y[continuum], null[continuum], scale
    )
    leading = turning[np.arange(len(y)), values.real.argmax(axis=1)]
    shape = np.where(leading, " focus", " node").astype(object)
    kind = np.select(
        [~finite, continuum, singular, growing & (values.real < -zero).any(axis=1), growing, flat],
        ["degenerate", "continuum", "degenerate", "saddle", "unstable" + shape, "centre"],
        "stable" + shape,
    )
    stability = np.select(
        [~finite, growing, flat],
        [Stability.undetermined, Stability.unstable, Stability.neutral],
        Stability.stable,
    ).astype(np.int8)
    values = np.where(finite[:, None], -np.sort_complex(-values), complex(np.nan, np.nan))

    holds = field.per_species(y > 0) | (not field.model.nonnegative)
    line = np.where(continuum, -1 - stability, np.arange(len(y)))
    kept = np.unique(np.column_stack([site, holds, line]), axis=0, return_index=True)[1]
    # The higher a root's multiplicity, the more widely the copies of it scatter.
    multiple = kept[kind[kept] == "degenerate"]
    group = np.unique(np.column_stack([site, holds])[multiple], axis=0, return_inverse=True)[1]
    single = multiple[_distinct(group.ravel(), y[multiple], _NUDGE * scale)]
    kept = np.union1d(np.setdiff1d(kept, multiple), single)
    keys = (*y[kept].T[::-1], *~holds[kept].T[::-1], holds[kept].sum(axis=1), site[kept])
    kept = kept[np.lexsort(keys)]
    return site[kept] + first, y[kept], values[kept], stability[kept], kind[kept]


def _paces(
    field: Field, theta: np.ndarray, y: np.ndarray, jacobian: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """How fast each entry responds, here and a little way off, for a multiple root is flat."""
    size = y if field.model.nonnegative else np.maximum(abs(y), _NUDGE * scale)
    nearby = field.linearise(theta, y + 0.1 * size)[1]
    both = np.fmax(abs(jacobian), abs(nearby))
    both = np.sqrt(both * both.swapaxes(1, 2))  # the part that no choice of units can change
    return np.where(np.isfinite(both), both, 0).sum(axis=2)


def _on_a_line(
    field: Field, theta: np.ndarray, y: np.ndarray, null: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Whether a step along the null vector lands beside another equilibrium."""
    size = np.where(y > 0, y, np.inf) if field.model.nonnegative else np.maximum(abs(y), scale)
    with np.errstate(all="ignore"):
        step = _NUDGE * null * np.isfinite(size) / abs(null / size).max(axis=1, keepdims=True)
    step = np.where(np.isfinite(step), step, 0)
    other, found = find_equilibria(field, theta, y + step, scale, _ITERATIONS)
    return found & (abs((other - y) / size).max(axis=1) > _NUDGE / 4)
