"""The exact equilibria of the competition model, from one linear solve per subset of species."""

from typing import NamedTuple

import numpy as np

M = (1.0, 0.8, 0.0, 0.0)
B = (0.0, 0.0, 0.5, 0.4)
VARIANT_B = {"m": (1.0, 2.0, 0.0, 0.0), "b": (0.0, -0.8, 0.5, 0.4)}


class Equilibria(NamedTuple):
    """Axes are those of (x, alpha) broadcast, then the subset: bit i stands for species i."""

    states: np.ndarray  # NaN where the subset's system is singular
    feasible: np.ndarray
    leading: np.ndarray  # the largest real part of the eigenvalues; NaN where not feasible

    @property
    def stable(self):
        return self.feasible & (self.leading < 0)

    def margin(self):
        """How far each point is from a bifurcation: the least |leading| of its equilibria."""
        singular = np.isnan(self.states).any(axis=(-1, -2))
        return np.where(singular, 0.0, np.nanmin(np.abs(self.leading), axis=-1))

    def distance(self, state):
        """From `state` (..., start, species) to the nearest stable equilibrium."""
        gaps = np.abs(state[..., None, :] - self.states[..., None, :, :]).max(axis=-1)
        return np.where(self.stable[..., None, :], gaps, np.inf).min(axis=-1)


def capacities(x, m=M, b=B):
    return np.maximum(np.asarray(x, float)[..., None] * m + np.asarray(b), 1e-3)


def equilibria(x, alpha, m=M, b=B):
    """For r = 1 and one number alpha at each point."""
    x, alpha = np.broadcast_arrays(np.asarray(x, float), np.asarray(alpha, float))
    count = len(m)
    capacity = capacities(x, m, b)
    matrix = np.where(np.eye(count, dtype=bool), 1.0, alpha[..., None, None])
    states = np.zeros((*x.shape, 2**count, count))
    feasible = np.zeros(states.shape[:-1], bool)
    leading = np.full(states.shape[:-1], np.nan)
    for subset in range(2**count):
        members = (subset >> np.arange(count)) % 2 == 1
        system = np.where(np.outer(members, members), matrix, np.eye(count))
        singular = np.abs(np.linalg.det(system)) < 1e-30
        system[singular] = np.eye(count)
        state = np.linalg.solve(system, (capacity * members)[..., None])[..., 0]
        state[singular] = np.nan
        positive = (state[..., members] > 0).all(axis=-1) & ~singular
        states[..., subset, :], feasible[..., subset] = state, positive
        n, k, a = state[positive], capacity[positive], matrix[positive]
        growth = 1 - np.einsum("pij,pj->pi", a, n) / k
        jacobian = growth[..., None] * np.eye(count) - (n / k)[..., None] * a
        leading[..., subset][positive] = np.linalg.eigvals(jacobian).real.max(axis=-1)
    return Equilibria(states, feasible, leading)


def clear_equilibria(x, alpha, **lines):
    """For tests that count them. On a bifurcation, the count would rest on the last bit."""
    exact = equilibria(x, alpha, **lines)
    count = exact.states.shape[-1]
    members = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
    rarest = np.where(members, exact.states, np.inf).min(axis=-1)
    assert min(exact.margin().min(), abs(rarest).min()) > 1e-6, "A point lies on a bifurcation."
    return exact
