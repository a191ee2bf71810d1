"""The extended systems that hold an equilibrium at a bifurcation while two parameters move.

The unknowns are the equilibrium, critical vectors, and the two parameters. A vector's length is
left free: each step is only kept from changing it.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from sweep.bifurcation.equations import Linearisation
from sweep.bifurcation.equilibria.hopf import critical_modes, first_lyapunov
from sweep.bifurcation.equilibria.problem import InCommunity, Spectrum, spectrum
from sweep.bifurcation.family import Community
from sweep.bifurcation.matrices import (
    MOST_DENSE,
    Matrix,
    diagonal,
    divided,
    inverse,
    joined,
    norm,
    null_space,
    null_vector,
    row_sizes,
    scaled,
)
from sweep.bifurcation.path import TOO_COARSE, End, Event, Sample, solve_bordered
from sweep.bifurcation.tolerances import (
    COMPLEX_PAIR,
    CURVE_NOISE,
    LONGEST_STEP_IN_SPACE,
    NUDGE,
    REACHES_ZERO,
    TINY,
)
from sweep_kernels.stability import rightmost_first

# Vectors count for next to nothing in the arclength.
_LIGHT = 1e3
_BOTH_NEAR_ZERO = 1e3  # the second smallest eigenvalue, in times the smallest
_DENSITY_NOISE, _OWN_TEST_NOISE = 1e-10, 1e-9
_NULL = 1e-7  # a singular value of the scaled Jacobian
_PROFILE_ITERATIONS, _SETTLED = 30, 1e-6
_CUSP_PACE = 1e-6
_STALLS_SHORT = 1e-3  # the distance from zero at which a curve may stall
# A branch point holds while b is this share of the Jacobian's norm, taken as at least this share of
# the model's typical rate.
_UNBROKEN, _LEAST_RATE = 1e-12, 1e-3
_LEAST_LYAPUNOV = 1e-6  # of its terms, by squared size: those of a linear oscillator are rounding
_LEAST_SQUARED_FREQUENCY = 1e-6  # for a Lyapunov coefficient, as a share of that at the start


def headed(sample: Sample, sizes: np.ndarray) -> tuple[np.ndarray, Sample]:
    """A curve's heading in the plane, and the sample with its last test, for a cusp, along that."""
    pace = (sample.tangent / sizes)[-2:]
    heading = pace / max(np.linalg.norm(pace), TINY)
    fresh = Sample(sample.u, sample.tangent, sample.tests.copy(), sample.noise, sample.info)
    fresh.signs = sample.signs.copy()
    fresh.tests[-1], fresh.signs[-1] = pace @ heading, 1
    return heading, fresh


def _block_diagonal(blocks: np.ndarray, is_sparse: bool) -> Matrix:
    (cells, rows, columns), cell = blocks.shape, np.arange(len(blocks))
    if is_sparse and blocks.size:
        return bsr_array((blocks, cell, np.arange(cells + 1))).tocsr()
    whole = np.zeros((cells, rows, cells, columns))
    whole[cell, :, cell] = blocks
    return whole.reshape(cells * rows, cells * columns)


class Critical(NamedTuple):
    """The eigenvalues that do not define the curve, and a Hopf point's own numbers."""

    others: Spectrum
    frequency: float = np.nan
    lyapunov: float = np.nan


class Curve(InCommunity):
    """The tests are the other eigenvalues' real parts, the densities, and the curve's own."""

    kind: str
    has_corners = True
    longest_step = 0.02

    def __init__(self, community: Community, group: np.ndarray | None = None) -> None:
        super().__init__(community)
        self.group = group
        self.critical_species = community.members if group is None else group
        self.heading = np.zeros(2)
        self._units = np.zeros(0)
        if self.family.cells > 1:
            self.longest_step = LONGEST_STEP_IN_SPACE

    @abstractmethod
    def extended(
        self, u: np.ndarray, at: Linearisation, second: Linearisation
    ) -> tuple[np.ndarray, Matrix]:
        """The residual of the whole system and its derivatives."""

    def begin(self, y: np.ndarray, values: np.ndarray, frequency: float) -> np.ndarray:
        """The unknowns at a point that a one-parameter diagram has found."""
        block = self.block(self.linearise(np.append(y, values)))
        units = np.tile(self.family.scale[self.critical_species], self.family.cells)
        units = self.community.sizes(y) if self.group is None else units
        self._units = units
        vector = null_vector(scaled(block, units, units))
        return np.concatenate([y, vector * units, values])

    def sizes(self, u: np.ndarray) -> np.ndarray:
        state, values = self.community.sizes(u[: self.size]), self.family.parameter_sizes(u[-2:])
        return np.concatenate([state, _LIGHT * self._units, values])

    def gap(self, to: np.ndarray, start: np.ndarray) -> np.ndarray:
        gap = super().gap(to, start)
        gap[..., self.size : -2] = 0
        return gap

    def block(self, at: Linearisation) -> Matrix:
        return self.family.equations.jacobian(at, self.critical_species)

    def block_derivative(
        self, u: np.ndarray, second: Linearisation, vector: np.ndarray, transposed: bool = False
    ) -> tuple[Matrix, np.ndarray]:
        """The derivatives of `block @ vector` by the members' densities and by the parameters."""
        species, count, cells = self.critical_species, self.family.count, self.family.cells
        equations, members = self.family.equations, self.community.members
        blocks = second.blocks[members][..., species[:, None], species]
        changes = [equations.jacobian(second, species, row) for row in (count, count + 1)]
        if transposed:
            blocks, changes = blocks.swapaxes(-1, -2), [each.T for each in changes]
        by_cell = np.einsum("kcij,cj->cik", blocks, vector.reshape(cells, -1))
        by_state: Matrix = by_cell.reshape(len(vector), len(members))
        if cells > 1:
            by_state = _block_diagonal(by_cell, max(len(vector), self.size) > MOST_DENSE)
        # Transposed, this only slows Newton's method, and vanishes along an even state.
        if self.group is None and not transposed:
            bent = equations.bending(self.state(u), u[-2:], self.community.embed(vector), species)
            by_state = by_state if bent is None else by_state + bent
        return by_state, np.column_stack([each @ vector for each in changes])

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        second = self.family.equations.second_derivatives(self.state(u), u[-2:])
        return solve_bordered(*self.extended(u, self.linearise(u), second), normal, self.sizes(u))

    def prepare(self, sample: Sample) -> Sample:
        self.heading, fresh = headed(sample, self.sizes(sample.u))
        return fresh

    def critical(self, u: np.ndarray, found: Spectrum) -> tuple[Critical, list[float]]:
        """What is left of the spectrum, and any tests that only this kind of curve has."""
        if self.group is not None:
            pairs = zip(self.community.invaders, found.invaders, strict=True)
            return Critical(
                found._replace(invaders=[e for g, e in pairs if g is not self.group])
            ), []
        zero, *rest = found.own[np.argsort(np.abs(found.own))]
        # Two eigenvalues near zero are each inexact, but their sum is not.
        if rest and abs(rest[0]) < _BOTH_NEAR_ZERO * abs(zero):
            rest[0] = (rest[0] + zero).real
        return Critical(found._replace(own=rightmost_first(np.array(rest, complex)))), []

    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        info, own_tests = self.critical(u, spectrum(self.community, self.linearise(u)))
        others, levels = info.others, self.levels(u)
        growth = np.concatenate([others.own.real, [each[0].real for each in others.invaders]])
        pace = (tangent / self.sizes(u))[-2:] @ self.heading
        tests = np.concatenate([growth, levels, own_tests, [pace]])
        counts = [len(growth), len(levels), len(own_tests) + 1]
        return Sample(
            u,
            tangent,
            tests,
            np.repeat([CURVE_NOISE * others.noise, _DENSITY_NOISE, _OWN_TEST_NOISE], counts),
            info,
        )

    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        others = at.info.others
        first_level = len(others.own) + len(others.invaders)
        first_own = first_level + len(self.levels(at.u))
        vanishing = crossed[(crossed >= first_level) & (crossed < first_own)] - first_level
        if len(vanishing):
            return Event("", ends=self.reach_zero(self.community.members[vanishing]))
        change = np.abs(a.tests - b.tests)
        crossed = crossed[
            np.abs(at.tests[crossed]) <= REACHES_ZERO * change[crossed] + at.noise[crossed]
        ]
        if (crossed >= first_own).any() and (event := self.degeneracy(at, crossed - first_own)):
            return event
        inner = crossed[crossed < len(others.own)]
        if (
            len(inner)
            and abs(others.own[inner[0]].imag)
            > COMPLEX_PAIR * change[inner[0]] + CURVE_NOISE * others.noise
        ):
            return Event("double_hopf" if self.kind == "hopf" else "zero_hopf")
        if not (crossed < first_level).any():
            return None
        if self.kind == "hopf":
            return Event("zero_hopf")
        if not self._is_jordan(at.u):
            return Event("double_zero")
        invades = self.group is not None or not len(inner)
        return Event("bogdanov_takens", {"detail": "a species can just invade"} if invades else {})

    def finished(self, samples: list[Sample]) -> End | None:
        u = samples[-1].u
        if self.family.is_too_coarse(self.state(u), u[-2:]):
            return TOO_COARSE
        return super().finished(samples)

    def stalled(self, samples: list[Sample]) -> End:
        """Where a density reaches zero another curve crosses, and Newton's method may fail."""
        last = samples[-1]
        levels, slopes = self.levels(last.u), self.levels(last.tangent)
        falling = levels < -_STALLS_SHORT * slopes
        if not falling.any():
            return super().stalled(samples)
        u = last.u + (levels / -slopes)[falling].min() * last.tangent
        u[-2:] = u[-2:].clip(*self.spans.T)
        samples.append(Sample(u, last.tangent, last.tests, last.noise, last.info))
        return End(self.reach_zero(self.community.members[falling]))

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        """Name the point where the curve's own `tests` vanish."""
        return None

    def _is_jordan(self, u: np.ndarray) -> bool:
        """Whether a double zero eigenvalue has one eigenvector only, absent species included."""
        family, state = self.family, self.state(u)
        everyone = family.community(np.ones(family.count, bool))
        y, sizes = everyone.restrict(state), family.parameter_sizes(u[-2:])
        units = everyone.sizes(y)
        # A row may vanish at the point itself, so its size is taken from nearby as well.
        nudged = y + NUDGE * units * np.cos(np.arange(len(y))) ** 2 * family.cells**-0.5
        inward = np.copysign(NUDGE * sizes, self.spans.mean(1) - u[-2:])
        at = everyone.linearise(np.array([y, nudged]), np.array([u[-2:], u[-2:] + inward]))
        at = Linearisation(*map(np.nan_to_num, at))
        here, nearby = (
            scaled(everyone.derivatives(at, row)[1], units, np.append(units, sizes))
            for row in (0, 1)
        )
        rows = np.maximum(row_sizes(here), row_sizes(nearby)).clip(TINY)
        return null_space(divided(here[:, :-2], rows), _NULL).shape[1] < 2


class Folds(Curve):
    """f = 0 and J v = 0 (Moore & Spence 1980)."""

    kind = "fold"

    def extended(
        self, u: np.ndarray, at: Linearisation, second: Linearisation
    ) -> tuple[np.ndarray, Matrix]:
        f, jacobian, f_p = self.community.assemble(at)
        v, block = u[self.size : -2], self.block(at)
        by_state, by_parameter = self.block_derivative(u, second, v)
        matrix = joined(
            [
                [jacobian, None, f_p],
                [by_state, block, by_parameter],
                [None, (v / self._units**2)[None], None],
            ]
        )
        return np.concatenate([f, block @ v, [0]]), matrix

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        """At a cusp the curve comes to a halt in the plane of the parameters, and turns back."""
        halted = np.abs(at.tangent / self.sizes(at.u))[-2:].max() < _CUSP_PACE
        return Event("cusp") if halted and self.group is None else None


class Invasions(Folds):
    """The same family, with J that of a group of absent species: their growth rate is zero."""

    kind = "branch_point"

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along a flow the vector spans many decades, and its least entries decide the growth rate.

        No step predicts those, so they are found afresh, and each is solved for in its own unit.
        """
        if not self.family.is_directed:
            return super().newton(u, normal)
        at, fresh, sizes = self.linearise(u), u.copy(), self.sizes(u)
        if (vector := self._profile(self.block(at), u[self.size : -2])) is not None:
            fresh[self.size : -2] = vector
            sizes[self.size : -2] = np.where(vector, np.abs(vector), self._units)
        second = self.family.equations.second_derivatives(self.state(u), u[-2:])
        step, tangent = solve_bordered(*self.extended(fresh, at, second), normal, sizes)
        return step + (fresh - u), tangent

    def _profile(self, block: Matrix, near: np.ndarray) -> np.ndarray | None:
        """The eigenvector of the eigenvalue nearest zero, if inverse iteration settles on it."""
        try:
            solved = inverse(block)
        except np.linalg.LinAlgError:
            return None
        vector, gauge = np.abs(near), near / self._units**2
        for _ in range(_PROFILE_ITERATIONS):
            before, vector = vector, solved(vector)
            vector *= (gauge @ near) / (gauge @ vector)
            if (np.abs(vector - before) <= _SETTLED * np.abs(vector)).all():
                return vector
        return None


class BranchPoints(Curve):
    """f + b w = 0, w J = 0 and w f_p = 0 (Moore 1980).

    Where b leaves zero, the second parameter has broken the branch point apart.
    """

    kind = "branch_point"

    def begin(self, y: np.ndarray, values: np.ndarray, frequency: float) -> np.ndarray:
        self._rows = self.community.sizes(y)
        jacobian = self.block(self.linearise(np.append(y, values)))
        jacobian = scaled(jacobian, self._rows, self._rows)
        rate = max(norm(jacobian), _LEAST_RATE * self.family.typical_rate)
        self._units = np.append(1 / self._rows, rate / _LIGHT)
        return np.concatenate([y, null_vector(jacobian.T) / self._rows, [0], values])

    def extended(
        self, u: np.ndarray, at: Linearisation, second: Linearisation
    ) -> tuple[np.ndarray, Matrix]:
        f, jacobian, f_p = self.community.assemble(at)
        w, b = u[self.size : -3], u[-3]
        across = np.array([-self.heading[1], self.heading[0]]) * self.sizes(u)[-2:]
        by_state, by_parameter = self.block_derivative(u, second, w, transposed=True)
        f_pp = self.community.restrict(second.by_parameter[self.family.count :] @ across)
        push = self._rows**2
        matrix = joined(
            [
                [jacobian, diagonal(b * push, jacobian), (push * w)[:, None], f_p],
                [by_state, jacobian.T, None, by_parameter],
                [(by_parameter @ across)[None], (f_p @ across)[None], None, (f_pp @ w)[None]],
                [None, (push * w)[None], None, None],
            ]
        )
        return np.concatenate([f + b * push * w, w @ jacobian, [w @ f_p @ across, 0]]), matrix

    def allows(self, sample: Sample) -> bool:
        return super().allows(sample) and abs(sample.u[-3]) < _UNBROKEN * _LIGHT * self._units[-1]


class HopfPoints(Curve):
    """f = 0, J v = w and J w = -k v, where k is the squared frequency (Roose & Hlavaček 1985).

    Unlike the complex form, this stays regular where the frequency falls to zero.
    """

    kind = "hopf"

    def begin(self, y: np.ndarray, values: np.ndarray, frequency: float) -> np.ndarray:
        jacobian, mode, _ = critical_modes(self, np.append(y, values), frequency)
        units = self.community.sizes(y)
        terms = first_lyapunov(self, np.append(y, values), frequency)[1]
        self._typical = terms + _LEAST_LYAPUNOV / units.max() ** 2
        v = (mode * np.exp(-0.5j * np.angle(((mode / units) ** 2).sum()))).real
        v /= np.linalg.norm(v / units)
        self._units = np.concatenate([units, frequency * units, [frequency**2]])
        return np.concatenate([y, v, jacobian @ v, [frequency**2], values])

    def extended(
        self, u: np.ndarray, at: Linearisation, second: Linearisation
    ) -> tuple[np.ndarray, Matrix]:
        f, jacobian, f_p = self.community.assemble(at)
        n, k = self.size, u[-3]
        v, w, units = u[n : 2 * n], u[2 * n : -3], self._units[:n]
        (v_state, v_parameter), (w_state, w_parameter) = (
            self.block_derivative(u, second, each) for each in (v, w)
        )
        plane = np.linalg.qr(np.column_stack([v, w]) / units[:, None])[0].T / units
        identity = diagonal(np.ones(n), jacobian)
        matrix = joined(
            [
                [jacobian, None, None, None, f_p],
                [v_state, jacobian, -identity, None, v_parameter],
                [w_state, k * identity, jacobian, v[:, None], w_parameter],
                [None, plane, None, None, None],
            ]
        )
        return np.concatenate([f, jacobian @ v - w, jacobian @ w + k * v, [0, 0]]), matrix

    def critical(self, u: np.ndarray, found: Spectrum) -> tuple[Critical, list[float]]:
        root, own = np.sqrt(complex(-u[-3])), found.own
        for each in (root, -root):
            own = np.delete(own, np.abs(own - each).argmin())
        squared = u[-3] / self._units[-1]
        lyapunov, size = (
            first_lyapunov(self, u, abs(root))
            if squared > _LEAST_SQUARED_FREQUENCY
            else (np.nan, np.nan)
        )
        info = Critical(found._replace(own=own), abs(root.imag), lyapunov)
        return info, [squared, float(np.nan_to_num(np.divide(lyapunov, size + self._typical)))]

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        if 0 in tests:
            return Event("bogdanov_takens", ends="the frequency falls to zero")
        return Event("generalized_hopf") if 1 in tests and (tests >= 0).all() else None
