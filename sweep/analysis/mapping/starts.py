"""The starts that a search tries: scattered, carried from a neighbour, or made from a finding."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.analysis.mapping.findings import CYCLE, STEADY, Findings, scrambled
from sweep.analysis.mapping.search import Search
from sweep.dynamics.seeding import mosaics, sobol_points
from sweep.dynamics.tolerances import RARE
from sweep_kernels.tolerances import uneven

_KICK = 1e-3  # of an abundance, or of another variable's scale
_COMMON = 0.9  # of the box


class Starts(NamedTuple):
    point: np.ndarray
    state: np.ndarray
    guessed: np.ndarray  # it is near an equilibrium
    hits: np.ndarray  # how many of the starts that measure basins it stands for
    own: np.ndarray  # it is the user's, and keeps its own totals
    quiet: np.ndarray  # it is known to end on a saddle, most likely

    @classmethod
    def of(
        cls,
        point: np.ndarray,
        state: np.ndarray,
        guessed: Any = False,
        hits: Any = 0,
        own: bool = False,
        quiet: Any = False,
    ) -> "Starts":
        flags = (np.full(len(point), each) for each in (guessed, hits, own, quiet))
        return cls(point, state, *flags)

    @classmethod
    def joined(cls, parts: Sequence["Starts"]) -> "Starts":
        some = [each for each in parts if len(each.point)] or parts[:1]
        return some[0] if len(some) == 1 else cls(*map(np.concatenate, zip(*some, strict=True)))

    def picked(self, rows: np.ndarray | slice) -> "Starts":
        return Starts(*(each[rows] for each in self))


def at_each(point: np.ndarray, states: np.ndarray, **flags: Any) -> Starts:
    """`states` are (starts, entries), or that for each point."""
    count, size = states.shape[-2:]
    states = np.broadcast_to(states, (len(point), count, size)).reshape(-1, size)
    return Starts.of(point.repeat(count), states, **flags)


def carried(search: Search, found: Findings, rows: np.ndarray, point: np.ndarray) -> Starts:
    """The states of these `rows`, as starts at other points."""
    kind, attracts = found.kind[rows], found.attracts[rows]
    state = found.state.take(rows, axis=0)
    if search.plan.structure.counters.any():
        state[:, search.field.per_entry(search.plan.structure.counters)] = 0
    # Nothing but a trajectory shows whether the others would survive a disturbance.
    is_judged = (kind == STEADY) | ((kind == CYCLE) & (search.field.cells == 1))
    if not is_judged.all():
        state[~is_judged] = kicked(search, state[~is_judged])
    return Starts.of(point, state, guessed=kind == STEADY, quiet=~attracts)


def kicked(search: Search, state: np.ndarray, sign: int = 1) -> np.ndarray:
    """A little off each state, with a trace of every species wherever it is absent."""
    field, state = search.field, np.nan_to_num(state)
    scale = field.per_entry(search.box.scale)
    pattern = sign * uneven((field.size,)) * np.where(uneven((field.size,), 1) < 1, 1, -1)
    if search.is_nonnegative:
        return np.where(state == 0, RARE * scale * abs(pattern), state * (1 + _KICK * pattern))
    keeps_sign = field.per_entry(search.abundances)
    moved = state + _KICK * pattern * np.where(keeps_sign, state, scale)
    side = np.where(field.per_entry(search.box.low) < 0, sign, 1)
    return np.where(keeps_sign & (state == 0), side * RARE * scale * abs(pattern), moved)


def invaded(search: Search, state: np.ndarray, invader: np.ndarray) -> np.ndarray:
    """With a trace of one more species. The others that are absent stay so."""
    return _with(search, state, invader, RARE * search.box.scale[invader])


def disturbed(search: Search, found: Findings) -> Starts:
    """Each species in turn made common, made rare, and removed."""
    species = np.flatnonzero(~search.plan.structure.counters)
    rows, which = np.arange(len(found)).repeat(len(species)), np.tile(species, len(found))
    point, state = found.point[rows], found.state[rows]
    present = search.field.per_species(abs(state))[np.arange(len(rows)), which] > 0
    levels = [
        (search.box.at(np.array(_COMMON)), np.ones(len(rows), bool)),
        (search.box.at(np.array(RARE)), present),
        (np.zeros(search.field.species), present & search.abundances[which]),
    ]
    return Starts.joined(
        [
            Starts.of(point[some], _with(search, state[some], which[some], level[which[some]]))
            for level, some in levels
        ]
    )


def corners(search: Search, point: np.ndarray) -> Starts:
    """Each species favoured in turn, all of them, and none."""
    return at_each(point, search.field.per_entry(search.scattered[0]))


def founders(search: Search, point: np.ndarray) -> Starts:
    """The empty habitat and each species alone, from which communities are assembled."""
    alone = np.vstack(
        [np.eye(search.field.species, dtype=bool)[search.abundances], ~search.abundances]
    )
    states = np.where(alone | ~search.abundances, search.box.at(np.array(_COMMON)), 0)
    return at_each(point, search.field.per_entry(states[: len(states) * search.abundances.any()]))


def scattered(search: Search, point: np.ndarray, number: np.ndarray, count: int) -> Starts:
    """Other starts at each point, by its `number` in the grid. Neighbours share what they find."""
    table, field = search.scattered[1], search.field
    first = (scrambled(number) >> np.uint64(32)).astype(np.int64) * count
    rows = ((first[:, None] + np.arange(count)) % len(table)).ravel()
    space = search.plan.model.space
    states = table[rows] if space is None else mosaics(space, table, rows).reshape(-1, field.size)
    return Starts.of(point.repeat(count), states)


def for_basins(search: Search, point: np.ndarray) -> Starts:
    """The same at every point, and even over the box."""
    shares = sobol_points(search.samples, search.field.species, search.seed)
    return at_each(point, search.field.per_entry(search.box.at(shares)), hits=1)


def _with(search: Search, state: np.ndarray, species: np.ndarray, level: np.ndarray) -> np.ndarray:
    chosen = search.field.per_entry(np.arange(search.field.species) == species[:, None])
    return np.where(chosen, level[:, None], np.nan_to_num(state))
