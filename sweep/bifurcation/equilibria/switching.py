"""The other branches that pass through a branch point."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.bifurcation.equilibria.problem import Equilibria
from sweep.bifurcation.family import Community, Family
from sweep.bifurcation.matrices import is_finite, joined, least_squares, row_sizes, scaled
from sweep.bifurcation.tolerances import NUDGE, TINY
from sweep.dynamics.seeding import subsets
from sweep.dynamics.tolerances import VANISHED

_OFFSETS = 2.3e-3 * 0.1 ** np.arange(5)
_REACH = 5  # times the offset
_ZERO_GROWTH, _GROWTH_NOISE = 1e-4, 100  # of an invader's growth rate nearby, and times its noise
_HEADS_OUTWARD, _SAME_HEADING = 0.1, 0.01  # radians, of a branch that leaves the point
# On a continuum, the scaled rates can be brought to this residual at this distance.
_RESIDUAL, _ALONG_CONTINUUM, _RCOND = 1e-11, 0.05, 1e-9
_NEUTRAL = 1e3  # its zero eigenvalue, in times the noise


class Start(NamedTuple):
    problem: Equilibria
    u: np.ndarray
    tangent: np.ndarray


def ready_invaders(family: Family, state: np.ndarray, value: float) -> list[np.ndarray]:
    """The groups of absent species whose growth rate is zero at a point."""
    resident = family.community((state != 0).any(0))
    problem = Equilibria(resident)
    u = np.append(resident.restrict(state), value)
    step = np.zeros_like(u)
    step[-1] = np.copysign(NUDGE * problem.sizes(u)[-1], family.spans[0].mean() - value)
    step[:-1] = NUDGE * np.abs(u[:-1]) * np.cos(np.arange(len(u) - 1)) ** 2
    here, nearby = (problem.inspect(each, step).info for each in (u, u + step))
    return [
        group
        for group, now, then in zip(resident.invaders, here.invaders, nearby.invaders, strict=True)
        if abs(now[0].real) <= _ZERO_GROWTH * abs(then[0].real) + _GROWTH_NOISE * here.noise
    ]


def communities_at(family: Family, state: np.ndarray, value: float) -> list[Community]:
    """The community at a point, and those that it forms with any of the ready invaders."""
    resident, ready = family.community((state != 0).any(0)), ready_invaders(family, state, value)
    found = {id(resident): resident}
    for chosen in subsets(len(ready), np.random.default_rng(0)) if ready else ():
        present = resident.present.copy()
        for index in np.flatnonzero(chosen):
            present[ready[index]] = True
        found[id(family.community(present))] = family.community(present)
    return list(found.values())


def crossing_branches(community: Community, state: np.ndarray, value: float) -> Iterator[Start]:
    """Solutions a little way from a branch point, on as many of its branches as can be found.

    Every branch leaves along a null direction of the derivatives. Planes across many such
    directions, a short way out, cut each of them; this needs no second derivatives and serves
    for any number of zero eigenvalues.
    """
    problem = Equilibria(community)
    point = np.append(community.restrict(state), value)
    null, sizes = problem.null_directions(point), problem.sizes(point)
    count = null.shape[1]
    if count == 2:
        angles = 0.1 + np.arange(12) * np.pi / 6
        mixes = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        mixes = np.random.default_rng(0).normal(size=(min(2 * 3**count, 200), count))
        mixes = np.array([[1.0], [-1.0]]) if count == 1 else mixes
    seen: list[np.ndarray] = []
    low, high = problem.spans[0]
    for mix in mixes if count else ():
        direction = null @ mix / np.linalg.norm(mix) * sizes
        for attempt, offset in enumerate(_OFFSETS * (5 if count > 2 else 1)):
            found = problem.correct(point + offset * direction, direction, _REACH * offset)
            if found is None:
                if attempt >= 2:
                    break
                continue
            # The branch may leave the span, or lose another species, very soon.
            lost = (problem.levels(point) > VANISHED) & (problem.levels(found[0]) < 0)
            if lost.any() or not low < found[0][-1] < high:
                continue
            heading = found[0] - point
            if problem.angle(heading, found[1], point) > _HEADS_OUTWARD:
                continue
            if all(problem.angle(heading, other, point) > _SAME_HEADING for other in seen):
                seen.append(heading)
                yield Start(problem, *found)
            break


def on_a_continuum(community: Community, state: np.ndarray, value: float) -> bool:
    """Whether other equilibria lie next to this one at the very same parameter value."""
    problem = Equilibria(community)
    point = np.append(community.restrict(state), value)
    null, sizes = problem.null_directions(point, parameter=False), problem.sizes(point)[:-1]
    if not null.size:
        return False
    for direction in (*null.T, *-null.T, null @ null.sum(0)):
        direction = direction / max(np.linalg.norm(direction), TINY)
        u = point + _ALONG_CONTINUUM * np.append(direction * sizes, 0)
        for _ in range(6):
            f, derivatives = problem.derivatives(u)
            rows = row_sizes(scaled(derivatives, np.ones(len(f)), problem.sizes(point)))
            rows[rows == 0] = 1
            matrix = scaled(derivatives[:, :-1], rows, sizes)
            if not is_finite(derivatives) or not np.isfinite(f).all():
                break
            if np.abs(f / rows).max() < _RESIDUAL:
                there = problem.inspect(u, u)
                # In a long stream, any small population downstream all but solves the equations.
                neutral = np.abs(there.info.own).min() < _NEUTRAL * there.info.noise
                if problem.allows(there) and (neutral or community.family.cells == 1):
                    return True
                break
            bordered = joined([[matrix], [direction[None]]])
            u[:-1] -= least_squares(bordered, np.append(f / rows, 0), _RCOND) * sizes
    return False
