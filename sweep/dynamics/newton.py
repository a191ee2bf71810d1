"""The one solver for equilibria from guesses: a damped Newton's method, for many at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep.dynamics.matrices import Dense, Pattern
from sweep.dynamics.tolerances import RESIDUAL
from sweep.dynamics.vector_field import slices

# linearise(rows, unknowns) -> the residuals and their derivatives. There may be more equations
# than unknowns, or fewer. The first of each belong together: a variable and its rate.
Linearise = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_SMALL = 1e-2  # of a typical size: below it, residuals are judged on an absolute scale
UNIT_STEPS = 1 / _SMALL  # the scale for an unknown that starts at zero and should move by about 1
_MOST_SHRINK = 1e-2
_MOST_GROWTH = 1e2
_LEAST_DAMPING = 1 / 16
_MOST_DOUBT = 1e-3  # of a variable's size


class Roots(NamedTuple):
    y: np.ndarray
    converged: np.ndarray
    next_step: np.ndarray  # how far each may be from the true root


def find_roots(
    linearise: Linearise,
    guesses: np.ndarray,
    scale: np.ndarray,
    abundances: np.ndarray,
    cells: int = 1,
    iterations: int = 30,
    pattern: Pattern | None = None,
) -> Roots:
    """The root that each row of `guesses` leads to. `scale` is a typical size of each unknown.

    Of the unknowns that are `abundances`, those at zero stay there and the others stay positive.
    Their roots are sought per head, since these stay simple as a species vanishes. The
    derivatives are the values of a `pattern`, by default a dense one.
    """
    roots = Roots(np.array(guesses, float), np.zeros(len(guesses), bool), np.zeros(guesses.shape))
    pattern = pattern or Dense(guesses.shape[1])
    solver = _Solver(linearise, scale, abundances, cells, pattern)
    with np.errstate(all="ignore"):
        for part in slices(len(guesses), 4 * pattern.numbers):
            solver.iterate(
                np.arange(part.start, part.stop), Roots(*(e[part] for e in roots)), iterations
            )
    return roots


class _Solver(NamedTuple):
    linearise: Linearise
    scale: np.ndarray
    abundances: np.ndarray
    cells: int
    pattern: Pattern

    def iterate(self, numbers: np.ndarray, roots: Roots, iterations: int) -> None:
        y, positive, pattern = roots.y, self.abundances, self.pattern
        free = (y > 0) | ~positive
        # The terms of a rate per head shrink with the species, but its rounding error need not.
        small = np.where(positive, free * _SMALL * self.scale, y)
        least = np.nan_to_num(
            pattern.times(abs(self._system(numbers, small, free)[1]), small * positive)
        )
        base, step, weight = y.copy(), np.zeros_like(y), np.ones_like(least)
        merit, damping = np.full(len(y), np.inf), np.ones(len(y))
        rows = np.arange(len(y))
        for _ in range(iterations):
            size = self._sizes(y[rows])
            residual, matrix, inflow = self._system(numbers[rows], y[rows], free[rows])
            noise = least[rows] + pattern.times(abs(matrix), np.where(positive, y[rows], size))
            matrix *= pattern.by_column(size)
            terms = pattern.row_sums(abs(matrix))
            finite = np.isfinite(terms + residual).all(axis=1)
            done = finite & (abs(residual) <= RESIDUAL * noise).all(axis=1)
            roots.converged[rows[done & ~inflow]] = True

            better = np.linalg.norm(residual * weight[rows], axis=1) < merit[rows]
            advance = finite & (done | better | (damping[rows] <= _LEAST_DAMPING))
            moved = rows[advance]
            weight[moved] = 1 / np.where(terms[advance] > 0, terms[advance], 1)
            scaled = residual[advance] * weight[moved]
            direction = -pattern.solve(matrix[advance] * pattern.by_row(weight[moved]), scaled)
            most = np.where(done[advance], _MOST_DOUBT, _MOST_GROWTH)[:, None]
            direction /= np.maximum(1, abs(direction).max(axis=1, keepdims=True, initial=0) / most)
            step[moved] = free[moved] * size[advance] * direction
            base[moved], merit[moved] = y[moved], np.linalg.norm(scaled, axis=1)
            damping[rows] = np.where(advance, 1, damping[rows] / 2)

            rows = rows[~done & (damping[rows] >= _LEAST_DAMPING**2)]
            if not rows.size:
                break
            trial = base[rows] + damping[rows, None] * step[rows]
            y[rows] = np.where(positive, np.maximum(trial, _MOST_SHRINK * base[rows]), trial)
        roots.next_step[:] = step

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        """The unit of each unknown. A profile keeps its shape, so that its thin tails count too."""
        peak = np.tile(y.reshape(len(y), self.cells, -1).max(axis=1), self.cells)
        shaped = np.where(y > 0, y * np.maximum(1, _SMALL * self.scale / peak), self.scale)
        return np.where(self.abundances, shaped, np.maximum(abs(y), _SMALL * self.scale))

    def _system(
        self, numbers: np.ndarray, y: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residual, its Jacobian, and whether anything flows into a species held at zero."""
        residual, matrix = self.linearise(numbers, y)
        own = np.flatnonzero(self.abundances)
        held, density = ~free[:, own], np.where(free, y, 1)[:, own]
        inflow = (held & (residual[:, own] != 0)).any(axis=1)
        residual[:, own] = np.where(held, 0, residual[:, own] / density)
        pattern, heads = self.pattern, np.ones(residual.shape)
        heads[:, own], kept = density, np.ones(residual.shape, bool)
        kept[:, own] = ~held
        matrix[pattern.diagonal(own)] -= residual[:, own]
        matrix = np.where(
            pattern.by_row(kept) & pattern.by_column(free), matrix / pattern.by_row(heads), 0
        )
        matrix[pattern.diagonal(own)] += held
        return residual, matrix, inflow
