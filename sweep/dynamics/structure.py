"""What a model's form says before anything is solved: counters, totals, simplices and angles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from sweep.dynamics.periods import check_declared, find_turns
from sweep.dynamics.rings import Rings
from sweep.dynamics.scales import typical_sizes
from sweep.dynamics.vector_field import VectorField, slices
from sweep.model.compiled import Cache
from sweep.model.jumps import flow, has_jumps, kernel_events
from sweep.model.model import local_model, rates
from sweep.model.params import Params
from sweep.warn import warn
from sweep_kernels import conservation, jaxprs, structure
from sweep_kernels.events import form
from sweep_kernels.integration.simplices import ON_SIMPLEX
from sweep_kernels.placement import on_host
from sweep_kernels.sparsity.compact import Compacted
from sweep_kernels.tolerances import uneven

MOST_SAMPLES = 8

_MOST_FOR_SUBSETS = 12  # species, among which every subset of a start may be a simplex
_MOST_FOR_WEIGHTS = 32  # species, among which a simplex may have unequal weights
_SIGN_PROBES = 16
_SIGN_DECADES = 2.0
_TIMES_TRIED = 0.0137, 1.37e4
_ROUNDING = 1e-12
_MATTERS = 1e-6  # the least share of a weight or a rate that does

_found = Cache(256)


@dataclass(frozen=True)
class Structure:
    """Each array's last axis is the species.

    Attributes:
        counters: The variables that feed nothing.
        abundances: Those for which zero is extinction.
        laws: The weights of the totals, among the others, that are conserved at every sample.
        simplices: The weights of the totals that stay at 1 if they start there, and only then.
        turns: The period of each angle, if it is the same at every sample. Else zero.
        keeps_sign: Whether every variable of a general local model is a factor of its own rate.
        most_laws: The most totals that any one sample conserves. It exceeds the number of `laws`
            if a swept parameter changes their weights, or opens a leak.
        uniform_habitat: Whether a dispersing model keeps a uniform state uniform.
        rings: The axes of its places that close on themselves, and are the same all the way round.
    """

    counters: np.ndarray
    abundances: np.ndarray
    laws: np.ndarray
    simplices: np.ndarray
    turns: np.ndarray
    keeps_sign: bool = False
    most_laws: int = 0
    uniform_habitat: bool = False
    rings: tuple[int, ...] = ()

    @classmethod
    def plain(cls, count: int) -> "Structure":
        none = np.zeros((0, count))
        return cls(np.zeros(count, bool), np.ones(count, bool), none, none, np.zeros(count))


def spread(count: int, most: int = MOST_SAMPLES) -> np.ndarray:
    """Some of `count` rows, in order: the first, the last, and others at no regular distance."""
    if count <= most:
        return np.arange(count)
    return np.unique([0, count - 1, *((uneven((most - 2,)) - 0.5) * count).astype(np.int64)])


def find_structure(field: VectorField, theta: np.ndarray, starts: np.ndarray | None) -> Structure:
    """The structure that shows at some samples: rows of `theta`, each with its start if any."""
    if field.model._structure is not None:
        return field.model._structure
    if not len(theta):
        return Structure.plain(field.species)
    key = (field.traced.fingerprint, theta.tobytes(), None if starts is None else starts.tobytes())
    with np.errstate(all="ignore"):
        found, shifting = _found.get(key, partial(_find, field.overall, theta, starts))
    if shifting:
        warn(
            "The starts lie on a simplex whose weights depend on a swept parameter. The solver "
            "cannot hold them on it, so they may drift off. Sweep one such value at a time."
        )
    return found


def _find(
    field: VectorField, theta: np.ndarray, starts: np.ndarray | None
) -> tuple[Structure, bool]:
    y = np.ones((len(theta), field.species)) if starts is None else field.by_cell(starts).mean(1)
    sizes = np.where(y != 0, abs(y), abs(y).max(axis=1, keepdims=True))
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)
    counters = _counters(field, theta, sizes)
    abundances = np.ones(field.species, bool)
    if not field.model.nonnegative:
        abundances = _abundances(field, theta, sizes) & (y >= 0).all(axis=0)
    laws = common_laws(field, theta, sizes, ~counters)
    most_laws = laws_at(field, theta, sizes, ~counters).shape[1]
    if len(laws) or most_laws:
        # Beside common species, a rare one seems to have no part in a total.
        sizes = np.maximum(abs(y), typical_sizes(field, theta, y))
        laws = common_laws(field, theta, sizes, ~counters)
        most_laws = laws_at(field, theta, sizes, ~counters).shape[1]
    simplices, shifting = (
        ([], False) if starts is None else _simplices(field, theta, y, sizes, ~counters)
    )
    keeps_sign = not field.model.nonnegative and field.cells == 1 and bool(abundances.all())
    keeps_sign &= not has_jumps(field.model)  # a jump may pass over zero
    if keeps_sign := keeps_sign and not rates_at_zero(field, theta, sizes).any():
        with on_host():
            keeps_sign = bool(structure.find_form(_local_trace(field)).multiplicative.all())
    check_declared(field, theta, sizes)
    turns = find_turns(field, theta, counters)
    planes = np.reshape(simplices, (-1, field.species))
    uniform = field.cells > 1 and _stays_uniform(field, theta, sizes)
    return Structure(
        counters,
        abundances & (turns == 0),
        laws,
        planes,
        turns,
        bool(keeps_sign),
        most_laws,
        uniform,
        _rings(field, theta, sizes),
    ), shifting


def _stays_uniform(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> bool:
    """Not so on a gradient, or with absorbing ends."""
    times = np.geomspace(*_TIMES_TRIED, _SIGN_PROBES) * field.forced
    states = sizes[:, None] * uneven((_SIGN_PROBES, field.species))
    f = _uniform_rates(field, theta, states, np.tile(times, len(theta)))
    return not (np.ptp(f, axis=2) > _MATTERS * abs(f).max(axis=(1, 2))[:, None]).any()


def _rings(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> tuple[int, ...]:
    """Turning a state by one cell along such an axis turns its rates likewise."""
    if (space := field.model.space) is None:
        return ()
    places, cells, (targets, sources) = space.places, field.cells, space.transport.links
    if len(targets) == cells * (cells - 1):
        return ()  # where all are neighbours, their order means nothing
    found, rings = [], Rings(places)
    y = (sizes[:, None] * uneven((cells, field.species))).repeat(4, axis=0)
    times = np.tile(np.geomspace(*_TIMES_TRIED, 4), len(theta)) * field.forced
    for axis in range(len(places.dims)):
        before = rings.turned(np.arange(1, cells + 1)[None, :, None], axis).ravel() - 1
        turned = before[targets] * cells + before[sources]
        if before.min() < 0 or not np.isin(turned, targets * cells + sources).all():
            continue
        f, moved = (field.rates(theta.repeat(4, axis=0), e, times) for e in (y, y[:, before]))
        if not (abs(f[:, before] - moved) > _ROUNDING * abs(f).max(axis=1, keepdims=True)).any():
            found.append(axis)
    return tuple(found)


def _uniform_rates(
    field: VectorField, theta: np.ndarray, y: np.ndarray, t: Any = 0.0
) -> np.ndarray:
    """At (samples, states, species), the same in every cell. The cells come before the species."""
    flat = field.per_entry(y).reshape(-1, field.size)
    found = field.rates(theta.repeat(y.shape[1], axis=0), flat, t)
    return found.reshape(*y.shape[:2], field.cells, field.species)


def _counters(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A probe shows whether there may be any. Only the trace can prove it."""
    count = field.species
    if has_jumps(field.model):
        return _counters_with_jumps(field, theta, sizes)
    moved = sizes[:1, None] * uneven((count,)) * (1 + np.eye(count + 1, count, -1))
    f = _uniform_rates(field, theta[:1], moved)[0]
    # A flow piles up even a counter somewhere, but only an open end can bound it.
    space = field.model.space
    only_moves = space is not None and not space.is_plain and space.transport.conserves
    if not only_moves and (abs(f[1:] - f[0]) > 0).any(axis=(1, 2)).all():
        return np.zeros(count, bool)
    with on_host():
        return structure.counters_among(structure.find_readers(_local_trace(field)))


def _counters_with_jumps(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A jump may add to a counter, as to a total catch. If it does more, that is no counter."""
    local, count = local_model(field.model), field.species
    events = kernel_events(lambda: local)
    with on_host():
        feeds = form.find_feeds(
            Compacted(partial(flow, local)), events, partial(_local_trace, field)
        )
    if not structure.counters_among(feeds).any():
        return np.zeros(count, bool)
    own = np.zeros(count, bool)
    for scale, t in product((1e-6, 1, 1e6), _TIMES_TRIED):
        y = field.by_cell(field.per_entry(scale * sizes * uneven((count,))))
        blocks = field.in_cells(theta, y, t=t).blocks
        own |= (np.diagonal(blocks, 0, -1, -2) != 0).any(axis=(0, 1))
    return structure.counters_among(feeds | np.diag(own))


def _local_trace(field: VectorField, function: Any = None) -> Any:
    """Of the local rates, or of another `function` of (t, y, p)."""
    local = local_model(field.model)
    given = np.ones(field.species), np.float64(0), Params(local.params)
    function = function or Compacted(partial(rates, local))
    return jaxprs.trace(lambda y, t, p: function(t, y, p), *given)


def rates_at_zero(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each species' rate at zero, the others being positive: (species, probes)."""
    count, random = field.species, np.random.default_rng(0)
    absent = np.tile(np.eye(count, dtype=bool), (_SIGN_PROBES, 1))
    others = 10 ** random.uniform(-_SIGN_DECADES, _SIGN_DECADES, absent.shape)
    times = np.tile(np.geomspace(*_TIMES_TRIED, len(absent)), len(theta)) * field.forced
    f = _uniform_rates(field, theta, sizes[:, None] * others * ~absent, times)
    f = f.reshape(-1, count, field.cells, count)
    return np.einsum("picj,ij->ipc", np.nan_to_num(f), np.eye(count)).reshape(count, -1)


def _abundances(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """In a general model: all, if none can turn negative. Else those that others make grow."""
    at_zero = rates_at_zero(field, theta, sizes)
    if (at_zero >= 0).all():
        return np.ones(field.species, bool)
    # The first row is a state, and row i + 1 has all but species i changed.
    count = field.species
    changed = np.vstack([np.ones(count), np.where(np.eye(count), 1, uneven((count,), 1))])
    f = _uniform_rates(field, theta, sizes[:, None] * uneven((count,)) * changed)
    depends = (np.diagonal(f[:, 1:] != f[:, :1], 0, 1, 3)).any(axis=(0, 1))
    return (at_zero == 0).all(axis=1) & depends


def _flows(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rates at arbitrary states and times: (samples, probes, cells, species)."""
    y = field.by_cell(field.per_entry(sizes))
    states = conservation.probes(y, None if field.model.nonnegative else y)
    # A leak may be open only in some seasons, or only from some time on.
    times = np.geomspace(*_TIMES_TRIED, len(states)) * field.forced
    flat = np.stack(states, axis=1).reshape(-1, *y.shape[1:])
    f = field.rates(theta.repeat(len(states), axis=0), flat, np.tile(times, len(theta)))
    return f.reshape(len(theta), len(states), *y.shape[1:])


def _laws(flows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The laws of one sample, as the sums that a person would write down: in echelon form."""
    (laws,), (count,) = conservation.vanishing_sums(flows, among[None])
    laws, units = laws[:count], np.nan_to_num(abs(flows)).max(axis=(0, 1, 2))
    units[units == 0] = 1
    scaled = laws * units
    for row in range(count):
        column = abs(scaled[row]).argmax()
        scaled[row] /= scaled[row, column]
        others = np.arange(count) != row
        scaled[others] -= scaled[others, column, None] * scaled[row]
    laws = np.where(abs(scaled) < conservation.LEAST_WEIGHT, 0, scaled) / units
    return laws / np.take_along_axis(laws, abs(laws).argmax(axis=1)[:, None], axis=1)


def common_laws(
    field: VectorField, theta: np.ndarray, sizes: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """The weights of the totals that are conserved at every row of `theta`."""
    flows = _flows(field, theta, np.broadcast_to(sizes, (len(theta), field.species)))
    return _laws(flows.reshape(1, -1, *flows.shape[2:]), among)


def laws_at(
    field: VectorField, theta: np.ndarray, sizes: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """The weights of the totals conserved at each row: (rows, laws, species), padded with zeros."""
    parts = [np.zeros((0, field.species, field.species))]
    for part in slices(len(theta), (field.species + 4) * (field.size + len(field.labels))):
        flows = _flows(field, theta[part], sizes[part])
        parts.append(conservation.vanishing_sums(flows, np.tile(among, (len(flows), 1)))[0])
    laws = np.concatenate(parts)
    return laws[:, laws.any(axis=(0, 2))]


def _simplices(
    field: VectorField, theta: np.ndarray, y: np.ndarray, sizes: np.ndarray, among: np.ndarray
) -> tuple[list[np.ndarray], bool]:
    """Those of all samples, and whether the weights of any differ between them."""
    found: list[np.ndarray] = []
    shifting = False
    for row in range(len(theta)):
        for weights in _planes_through(field, theta[[row]], y[row], among):
            if _only_seems_level(field, theta[[row]], weights, y[row]):
                continue
            twins = [other for other in found if ((weights > 0) == (other > 0)).all()]
            is_new = not any(((weights > 0) & (other > 0)).any() for other in found)
            if twins and not shifting:
                ratios = weights[weights > 0] / twins[0][weights > 0]
                differs = np.ptp(ratios) > _MATTERS * ratios.max()
                shifting = differs and _is_simplex(field, theta[[row]], weights, sizes[row])
            elif is_new and _is_simplex(field, theta[[row]], weights, sizes[row]):
                found.append(weights)
    return found, shifting


def _only_seems_level(
    field: VectorField, theta: np.ndarray, weights: np.ndarray, y: np.ndarray
) -> bool:
    """Beside a far origin any motion is within `ON_SIMPLEX` of a plane. The start shows more."""
    if field.model.nonnegative or abs(weights.max() - 1) <= ON_SIMPLEX:
        return False
    f = _uniform_rates(field, theta, y[None, None])[0, 0]
    return bool((abs(f @ weights) > _MATTERS * (abs(f) @ weights)).any())


def _planes_through(
    field: VectorField, theta: np.ndarray, y: np.ndarray, among: np.ndarray
) -> Iterator[np.ndarray]:
    """Weights that may belong to a simplex, each with the total 1 at `y`."""
    members = np.flatnonzero(among & (y >= 0))
    if len(members) < 2 or not y[members].any():
        return
    for size in range(2, len(members)) if len(members) <= _MOST_FOR_SUBSETS else ():
        groups = np.array(list(combinations(members, size)))
        for group in groups[abs(y[groups].sum(axis=1) - 1) <= ON_SIMPLEX]:
            yield np.isin(np.arange(len(y)), group) * 1.0
    yield np.isin(np.arange(len(y)), members) / y[members].sum()
    if len(members) > _MOST_FOR_WEIGHTS:
        return
    # In any units: the flow spans the smallest invariant plane, one more direction at a time.
    flows = _uniform_rates(field, theta, y[None, None])[0, :, 0]
    for turn in range(1, len(y) + 1):
        ways = np.nan_to_num(flows / abs(flows / np.where(y > 0, y, np.inf)).max(1, keepdims=True))
        ways = np.linalg.svd(np.where(y > 0, ways / y, 0), full_matrices=False)
        basis = ways.Vh[ON_SIMPLEX * ways.S.max() < ways.S]
        shifts = (uneven((len(y) + 1, len(basis)), turn) - 1) @ basis / max(len(basis), 1) ** 0.5
        flows = _uniform_rates(field, theta, y * (1 + shifts[None]))[0, :, 0]
        if not np.isfinite(flows).all() or len(basis) == np.count_nonzero(y > 0):
            return
    for law in _laws(flows[None, :, None], among & (y > 0)):
        if (law >= 0).all() and np.count_nonzero(law) > 1:
            yield law / (law @ y)


def _is_simplex(
    field: VectorField, theta: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> bool:
    """Whether the flow moves within the plane, and whether it is drawn to it depends on the state.

    A total that is conserved, or that returns at a fixed rate, looks after itself.
    """
    inside, probes = weights > 0, uneven((4, len(weights)), 2)
    shares = np.where(inside, probes / np.where(inside, weights, 1), 0)
    on = np.where(inside, shares / (shares @ weights)[:, None], sizes * probes)
    f, off = _uniform_rates(
        field, theta, np.stack([on, on * (1 + inside / 8)]).reshape(1, 8, -1)
    ).reshape(2, 4, -1, len(weights))
    gross, away = abs(f) @ weights, off @ weights
    stays = (abs(f @ weights) <= ON_SIMPLEX * gross).all() and gross.any()
    matters = (abs(away) > ON_SIMPLEX * (abs(off) @ weights)).any()
    returns = (away < 0).all() and np.ptp(away) <= ON_SIMPLEX * abs(away).max()
    return bool(stays and matters and not returns)
