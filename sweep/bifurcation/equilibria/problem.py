"""The equilibria of one community, and what happens when their eigenvalues cross zero."""

from typing import NamedTuple

import numpy as np

from sweep.bifurcation.equations import Linearisation
from sweep.bifurcation.family import Community, Family
from sweep.bifurcation.locate import LostBranch
from sweep.bifurcation.matrices import Matrix, divided, is_finite, null_space, row_sizes, scaled
from sweep.bifurcation.path import (
    TOO_COARSE,
    UNBOUNDED,
    End,
    Event,
    Problem,
    Sample,
    solve_bordered,
)
from sweep.bifurcation.tolerances import (
    COMPLEX_PAIR,
    LONGEST_STEP_IN_SPACE,
    NUDGE,
    REACHES_ZERO,
    TINY,
    TOUCHES_ZERO,
)
from sweep.dynamics.tolerances import ROUNDED_ZERO, VANISHED
from sweep_kernels.stability import rightmost_first

DISPERSING_MODES = 12

_ROUNDING = 50 * np.finfo(float).eps
_REPEATED = 1e-9  # the distance between equal eigenvalues, as a share of the largest rate
_NOISIER_IN_SPACE, _SLOPE_NOISE = 100, 1e-10
_JUMP_NOISE, _FREQUENCY_NOISE = 10, 100  # times the noise of the eigenvalues
_BELOW_ZERO, _VERY_RARE = 1e-9, 1e-10  # a density, as a share of its size and of its scale
_BALANCED = 1e-6  # a very rare species' rate, as a share of its loss
_STALLS_SHORT = 10  # times `VANISHED`
_NULL = 1e-6  # a singular value of the scaled derivatives
# On an asymptote the pace is very low. Some distance back it was low too, but more than rounding,
# and since then it has fallen and the state has grown by these factors.
_ASYMPTOTE_PACE, _LOOK_BACK, _EARLIER_PACE, _ROUNDED_PACE = 1e-9, 0.1, 3e-7, 1e-12
_SLOWING, _GROWING = 1.1, 1.05
# The pace up to which a line of equilibria goes on, and its noise in times its zero eigenvalue.
_STILL_VERTICAL, _ABOVE_ZERO_MODE = 1e-6, 1.01


class Spectrum(NamedTuple):
    """Eigenvalues, rightmost first: the members', and those of each group of invaders."""

    own: np.ndarray
    invaders: list[np.ndarray]
    noise: float

    @property
    def whole(self) -> np.ndarray:
        return rightmost_first(np.concatenate([self.own, *self.invaders]))


def spectrum(community: Community, at: Linearisation) -> Spectrum:
    """The Jacobian is block triangular where species are absent, so each block is solved alone."""
    family, groups = community.family, (community.members, *community.invaders)
    if family.cells > 1:
        size = max(np.abs(at.loss).max(), np.abs(np.diagonal(at.blocks, 0, -1, -2)).max())
        own, *invaders = (_leading(family, at, group, _REPEATED * size) for group in groups)
        size = max(size, np.abs(at.coupling).max(), np.abs(own).max(initial=0))
        return Spectrum(own, invaders, _NOISIER_IN_SPACE * _ROUNDING * size)
    blocks = [at.blocks[0, 0][group[:, None], group] for group in groups]
    blocks[0] = community.within_totals(blocks[0])
    own, *invaders = values = [_eigenvalues(block) for block in blocks]
    return Spectrum(own, invaders, _ROUNDING * max(abs(each).max(initial=0) for each in values))


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) <= 1 or not np.isfinite(matrix).all():
        return np.diag(matrix).astype(complex) + 0 * matrix.sum()
    return rightmost_first(np.linalg.eigvals(matrix))


def _leading(family: Family, at: Linearisation, species: np.ndarray, same: float) -> np.ndarray:
    """A dispersing model's unstable eigenvalues and some more. The last stands for the rest."""
    transport, size = family.equations.transport, family.cells * len(species)
    if transport is None or not size:
        return np.zeros(0, complex)
    (blocks,), (coupling,) = at.among(species)
    count = DISPERSING_MODES
    while True:
        count = min(count, size)
        found = transport.rightmost(blocks, coupling, count)
        # A symmetric network repeats an eigenvalue many times, and all of those cross together.
        if count == size or (not found[-4].real >= 0 and not -same <= found[-1].real):
            return np.append(found, np.full(size - count, found[-1].real))
        count *= 2


class InCommunity(Problem):
    """A curve whose unknowns begin with an equilibrium of one community."""

    vertical = False  # the curve is known to begin as a line of equilibria

    def __init__(self, community: Community) -> None:
        self.community, self.family = community, community.family
        self.spans, self.size, self.work = self.family.spans, community.size, self.family.work
        self._angles = np.flatnonzero(self.family.angles[community.members])

    def gap(self, to: np.ndarray, start: np.ndarray) -> np.ndarray:
        gap = to - start
        if len(self._angles):
            gap[..., self._angles] = (gap[..., self._angles] + np.pi) % (2 * np.pi) - np.pi
        return gap

    def linearise(self, u: np.ndarray) -> Linearisation:
        return self.community.linearise(u[None, : self.size], u[None, -len(self.spans) :])

    def state(self, u: np.ndarray) -> np.ndarray:
        """The full state, of shape (cells, species)."""
        return self.community.embed(u[..., : self.size])

    def levels(self, u: np.ndarray) -> np.ndarray:
        """For each member, a number that turns negative where its density does."""
        if not self.family.nonnegative:
            return np.zeros(0)
        relative = (self.state(u) / self.family.scale)[:, self.community.members]
        if self.family.cells == 1:
            return relative[0]
        # A species that cannot be supplied from outside vanishes everywhere at once.
        return np.where(self.community.harvested, relative.min(0), relative.mean(0))

    def reach_zero(self, species: np.ndarray) -> str:
        names = [self.family.equations.model.species[index] for index in sorted(species)]
        return f"{' and '.join(names)} {'reaches' if len(names) == 1 else 'reach'} zero"

    def allows(self, sample: Sample) -> bool:
        state = self.state(sample.u)
        slack = _BELOW_ZERO * (self.family.scale + np.abs(state).max(0))
        return not self.family.nonnegative or bool((state >= -slack).all())

    def finished(self, samples: list[Sample]) -> End | None:
        last = samples[-1]
        height = np.abs(self.state(last.u))
        if (height > self.family.ceiling).any():
            return UNBOUNDED
        # Along a vertical asymptote, the parameter's changes are soon lost in rounding.
        if not self.vertical and (pace := self.pace(last.u, last.tangent)) < _ASYMPTOTE_PACE:
            for earlier in reversed(samples):
                if self.distance(earlier.u, last.u) > _LOOK_BACK:
                    slowing = (
                        max(_SLOWING * pace, _ROUNDED_PACE)
                        < self.pace(earlier.u, earlier.tangent)
                        < _EARLIER_PACE
                    )
                    before = np.maximum(np.abs(self.state(earlier.u)), self.family.scale)
                    growing = (height > _GROWING * before).any()
                    return UNBOUNDED if slowing and growing else None
        return None


class Equilibria(InCommunity):
    """The unknowns are the members' densities and the parameter.

    The tests are the sorted real parts of the members' eigenvalues, each invader's growth rate,
    the members' densities, and the slope of the parameter. Sorted real parts are continuous, and
    each has its own root, so eigenvalues that cross together are all seen.
    """

    has_corners = True
    seeks_touches = True

    def __init__(self, community: Community, vertical: bool = False) -> None:
        super().__init__(community)
        self.vertical = vertical
        if self.family.cells > 1:
            self.longest_step = LONGEST_STEP_IN_SPACE

    def sizes(self, u: np.ndarray) -> np.ndarray:
        parameter = self.family.parameter_sizes(u[..., -1:]) + 0 * u[..., -1:]
        return np.concatenate([self.community.sizes(u[..., :-1]), parameter], axis=-1)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, Matrix]:
        return self.community.derivatives(self.linearise(u))

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return solve_bordered(*self.derivatives(u), normal, self.sizes(u))

    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        found, levels = spectrum(self.community, self.linearise(u)), self.levels(u)
        growth = np.concatenate([found.own.real, [each[0].real for each in found.invaders]])
        tests = np.concatenate([growth, levels, [tangent[-1] / self.sizes(u)[-1]]])
        noise = np.repeat([found.noise, ROUNDED_ZERO, _SLOPE_NOISE], [len(growth), len(levels), 1])
        if self.vertical and self.pace(u, tangent) < _STILL_VERTICAL:
            # One eigenvalue is zero all along a line of equilibria, so its sign is only rounding.
            noise[: len(found.own)] = noise[-1] = np.inf
            found = found._replace(noise=_ABOVE_ZERO_MODE * np.abs(found.own).min() + found.noise)
        return Sample(u, tangent, tests, noise, found)

    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        event = self._name(at, crossed, a, b)
        if event and event.kind and self.family.is_too_coarse(self.state(at.u), at.u[-1:]):
            event.facts |= {"coarse": True, "detail": "the cells are too wide for the flow"}
            if (crossed < len(at.info.own)).any():
                event.ends = event.ends or TOO_COARSE.reason
        return event

    def _name(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        own = len(at.info.own)
        first_level, turn = own + len(at.info.invaders), len(at.tests) - 1
        if (crossed < first_level).any():
            # Eigenvalues that cross in opposite directions swap places, and some tests only touch.
            touching = np.abs(at.tests) < TOUCHES_ZERO * np.minimum(
                np.abs(a.tests), np.abs(b.tests)
            )
            crossed = np.union1d(
                crossed, np.flatnonzero((touching & (np.abs(a.tests) > a.noise))[:own])
            )
        inner = crossed[crossed < own]
        invading = crossed[(own <= crossed) & (crossed < first_level)]
        vanishing = crossed[(first_level <= crossed) & (crossed < turn)] - first_level
        turned = min(a.signs[turn] * b.signs[turn], a.tests[turn] * b.tests[turn]) < 0
        if len(vanishing):
            if all(self._is_supplied(each.u, vanishing) for each in (a, b)):
                raise LostBranch  # the step has jumped over a sharp bend
            return self._leaves(at, self.community.members[vanishing], len(inner) + len(invading))
        growing = np.concatenate([inner, invading])
        change = np.abs(a.tests - b.tests)[growing]
        if (np.abs(at.tests[growing]) > REACHES_ZERO * change + _JUMP_NOISE * at.info.noise).any():
            if turned and len(inner):
                return Event("fold", {"detail": "at a corner of the equations"})
            if len(invading):
                return Event("branch_point", {"detail": "at a jump in the equations"})
            return Event("nonsmooth", {"detail": "stability jumps at a corner of the equations"})
        if not len(growing):
            # The side branch of a pitchfork turns back while its eigenvalue only touches zero.
            real_crossing = (a.signs * b.signs < 0)[:own].any()
            return None if real_crossing else self.touches(at)
        frequencies = np.abs(at.info.own[inner].imag)
        spinning = (
            frequencies > COMPLEX_PAIR * change[: len(inner)] + _FREQUENCY_NOISE * at.info.noise
        )
        real = len(growing) - int(spinning.sum())
        if not real:
            pairs = np.sort(frequencies)[::-2]
            return Event("hopf", {"frequency": pairs[0], "multiplicity": len(pairs)})
        facts: dict[str, object] = {"multiplicity": real}
        if spinning.any():
            facts |= {"frequency": frequencies.max(), "detail": "together with a Hopf point"}
        return Event("fold" if real == 1 and turned and len(inner) else "branch_point", facts)

    def touches(self, at: Sample) -> Event | None:
        if self.null_directions(at.u).shape[1] < 2:
            return None
        return Event("branch_point", {"indirect": True})

    def is_inside(self, u: np.ndarray) -> bool:
        """Whether every member is really there, rather than on its way to zero."""
        levels = self.levels(u)
        if (levels >= _VERY_RARE).all():
            return True
        held = self.family.community((self.state(u) > 0).any(0))
        if self.family.cells > 1 or (levels < 0).any() or held is not self.community:
            return False
        # A very rare species counts if something supplies it, and the supply balances its loss.
        f, derivatives = self.derivatives(u)
        terms = np.abs(np.diag(derivatives) * u[:-1])
        return bool((np.abs(f) <= _BALANCED * terms)[levels < _VERY_RARE].all())

    def null_directions(self, u: np.ndarray, parameter: bool = True) -> np.ndarray:
        """Columns that span the directions in which the rates do not change, in scaled units."""
        sizes = self.sizes(u)
        matrix = scaled(self.derivatives(u)[1], sizes[:-1], sizes)
        # A row may vanish at the point itself, so its size is taken from nearby as well.
        nudge = NUDGE * sizes * np.cos(np.arange(len(u))) ** 2 * self.family.cells**-0.5
        nudge[-1] = np.copysign(NUDGE * sizes[-1], self.spans[0].mean() - u[-1])
        nearby = scaled(self.derivatives(u + nudge)[1], sizes[:-1], sizes)
        rows = np.maximum(row_sizes(matrix), row_sizes(nearby)).clip(TINY)
        matrix = divided(matrix if parameter else matrix[:, :-1], rows)
        if not is_finite(matrix):
            return np.zeros((matrix.shape[1], 0))
        return null_space(matrix, _NULL / self.family.cells)

    def stalled(self, samples: list[Sample]) -> End:
        """Some equations are undefined below zero, so a branch may stall just short of it."""
        last, levels = samples[-1], self.levels(samples[-1].u)
        falling = (levels < _STALLS_SHORT * VANISHED) & (self.levels(last.tangent) < 0)
        if not falling.any():
            return super().stalled(samples)
        step = (levels / -self.levels(last.tangent))[falling].min()
        at = Sample(last.u + step * last.tangent, last.tangent, last.tests, last.noise, last.info)
        at.event = self._leaves(at, self.community.members[falling], 1)
        samples.append(at)
        return End(at.event.ends)

    def _is_supplied(self, u: np.ndarray, places: np.ndarray) -> bool:
        """Whether the members at `places` would grow from zero, so that they cannot reach it."""
        species = self.community.members[places]
        state = self.state(u)
        state[:, species] = 0
        rates = self.family.equations.linearise(state[None], u[None, -1:]).rates[0][:, species]
        return bool((rates >= 0).all() and (rates > 0).any())

    def _leaves(self, at: Sample, species: np.ndarray, crossings: int) -> Event:
        reason = self.reach_zero(species)
        remaining = self.community.present.copy()
        remaining[self.community.members[np.abs(self.levels(at.u)) < VANISHED]] = False
        if self.family.cells == 1 or not self.community.harvested.any():
            at.u[:-1] = self.community.restrict(self.state(at.u) * remaining)
        if self.family.community(remaining) is self.community:
            return Event("", ends=reason)
        return Event("branch_point", {"multiplicity": max(crossings, 1), "indirect": True}, reason)
