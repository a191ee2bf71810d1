"""Alternative stable states: the attractors at each point, and the size of their basins."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import norm

from sweep.analysis.core.attractor_search import (
    DIVERGED,
    SADDLE,
    UNRESOLVED,
    SearchResult,
    search_attractors,
)
from sweep.analysis.core.growth import without_invadable
from sweep.analysis.core.outcomes import Outcomes, community, members, warn_unresolved
from sweep.analysis.core.search_box import find_box
from sweep.analysis.core.sites import STATE, Sites, prepare
from sweep.analysis.states.tracking import match, neighbours_of
from sweep.arguments import whole_number
from sweep.dynamics.presence import Threshold
from sweep.dynamics.seeding import search_starts, sobol_points
from sweep.model.checks import checked_model
from sweep.model.model import Model
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome

DESCRIPTIONS = ("state", "minimum", "maximum", "mean")
_NAMES = (
    "attractor count exists state minimum maximum mean period fraction fraction_low fraction_high "
    "unresolved diverged saddle resolved kind holds box_low box_high"
)
_CONFIDENCE = 0.95
_MANY = 8


def attractors(
    model: Model,
    over: Any = None,
    initial: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    bounds: Any = None,
    samples: int = 64,
    seed: int = 0,
    threshold: Threshold = None,
    **options: Any,
) -> xr.Dataset:
    """The distinct attractors at each point, matched across the grid, with their basin fractions.

    A basin fraction is the share of `samples` scrambled Sobol starts in the box that reach the
    attractor (Menck et al. 2013), with the 95% interval of Wilson (1927). Starts near the box's
    corners, and those in `initial`, find attractors too but do not count towards the fractions.

    Args:
        model: Any model. With dispersal the scattered starts are uniform in space.
        over: The grid, as in `sweep.run`.
        initial: More starts to try.
        params: Fixed overrides.
        bounds: The box: `(low, high)`, or that for each species by name. The fractions depend
            on it. By default it is twice the largest densities seen in a pilot run.
        samples: The number of starts in the box, at each point. A power of two is best.
        seed: Seeds them.
        threshold: For which species an attractor `holds`, as in `sweep.run`.
        **options: Solver options of `sweep.run`.
    """
    samples, seed = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
    sites, layout = prepare(
        checked_model(model), over, params, initial, options, names=_NAMES, threshold=threshold
    )
    field, box = sites.field, find_box(sites, bounds)
    scattered = box.at(sobol_points(samples, field.species, seed))
    shared = field.per_entry(np.vstack([scattered, search_starts(box, 0, seed, model.nonnegative)]))
    searched = search_attractors(sites, shared, sites.starts, box.scale, on_totals=len(shared))
    inside = np.ones((len(sites), len(shared), field.species), bool)
    searched = without_invadable(
        sites, searched, np.hstack([inside, field.per_species(sites.starts > 0)])
    )
    warn_unresolved(~searched.resolved, "points", "resolved")
    if searched.counts.max() > max(_MANY, samples // 2):
        warn(
            "At some points most starts end on an orbit of their own. If the model conserves a "
            "quantity, these are not attractors, and their basin fractions mean nothing."
        )
    number, coords = identify(sites, searched, box.scale, neighbours_of(sites, layout))

    def table(values: np.ndarray, blank: Any) -> np.ndarray:
        shape = (len(sites), len(coords["attractor"]), *values.shape[1:])
        result = np.full(shape, blank, values.dtype)
        result[searched.site, number] = values
        return result

    counted = searched.reached[:, :samples]
    fraction = table(np.bincount(counted[counted >= 0], minlength=len(number)) / samples, 0)
    low, high = _wilson(fraction, samples)
    each = ("attractor",)
    variables = {
        "count": ((), searched.counts),
        "exists": (each, table(np.ones(len(number), bool), False)),
        "fraction": (each, fraction),
        "fraction_low": (each, low),
        "fraction_high": (each, high),
        **{n: ((*each, STATE), table(getattr(searched.found, n), np.nan)) for n in DESCRIPTIONS},
        "period": (each, table(searched.found.period, np.nan)),
        "unresolved": ((), (counted == UNRESOLVED).mean(axis=1)),
        "diverged": ((), (counted == DIVERGED).mean(axis=1)),
        "saddle": ((), (counted == SADDLE).mean(axis=1)),
        "resolved": ((), searched.resolved),
    }
    coords |= {"box_low": ("species", box.low), "box_high": ("species", box.high)}
    return layout.dataset("attractors", variables, coords).assign_attrs(samples=samples, seed=seed)


def identify(
    sites: Sites, searched: SearchResult, scale: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The position of each attractor along `attractor`, and that dimension's coordinates."""
    found, field = searched.found, sites.field
    holds = community(sites, found)
    traits = np.column_stack([holds.sum(axis=1), ~holds, found.outcome, found.neutral])
    family = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    weights = np.tile(field.per_entry(~sites.structure.counters / scale), 2)
    features = np.nan_to_num(np.hstack([found.minimum, found.maximum])) * weights
    number = match(family, searched.site, features, neighbours, len(searched.reached))
    examples = np.unique(number, return_index=True)[1]
    kinds = [_kind(found[row]) for row in examples]
    names = [
        _name(field.model, holds[row], kind) for row, kind in zip(examples, kinds, strict=True)
    ]
    total, seen, labels = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if total[name] > 1 else name)
    return number, {
        "attractor": np.array(labels, object),
        "kind": ("attractor", np.array(kinds, object)),
        "holds": (("attractor", "species"), members(sites, found[examples])),
    }


def _kind(attractor: Outcomes) -> str:
    return "neutral" if attractor.neutral else Outcome(int(attractor.outcome)).name


def _name(model: Model, holds: np.ndarray, kind: str) -> str:
    if not model.nonnegative:
        return kind
    community = "+".join(np.array(model.species)[holds]) or "none"
    return community if kind == "steady" else f"{community} {kind}"


def _wilson(share: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    weight = norm.ppf((1 + _CONFIDENCE) / 2) ** 2 / count
    centre = share + weight / 2
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = (centre - half) / (1 + weight), (centre + half) / (1 + weight)
    return np.clip(low, 0, share), np.clip(high, share, 1)
