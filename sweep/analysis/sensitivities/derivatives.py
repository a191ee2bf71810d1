"""Implicit differentiation of equilibria and their eigenvalues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.dynamics.tolerances import NEGLIGIBLE
from sweep.dynamics.vector_field import VectorField
from sweep.errors import InputError
from sweep.model.params import Target, parse_target
from sweep.model.records import idle_targets

_TIED = 1e-7


def chosen_parameters(field: VectorField, parameters: str | Sequence[str] | None) -> list[int]:
    """Positions in `theta`. The name of an array stands for each of its elements."""
    model = field.model
    if parameters is None:
        parameters = list(model.params)
    listed: Any = parameters if np.iterable(parameters) else [parameters]
    chosen = []
    for key in [listed] if isinstance(listed, str) else listed:
        chosen += field.packing.positions(
            parse_target(str(key), model.params, model.species)
        ).tolist()
    idle = {place for each in idle_targets(model) for place in field.packing.positions(each)}
    chosen = [place for place in chosen if place not in idle]
    if not chosen:
        raise InputError("There is no parameter to differentiate by. Name at least one.")
    return list(dict.fromkeys(chosen))


def state_derivative(jacobian: np.ndarray, by_theta: np.ndarray) -> np.ndarray:
    """dy/dθ = −J⁻¹ ∂f/∂θ. NaN where J is singular or a column of ∂f/∂θ is not finite."""
    result = np.full(by_theta.shape, np.nan)
    finite = np.isfinite(by_theta).all(axis=1, keepdims=True)
    right = np.where(finite & (abs(by_theta) > NEGLIGIBLE), by_theta, 0)
    rows = np.isfinite(jacobian).all(axis=(1, 2))
    rows[rows] = np.linalg.slogdet(jacobian[rows])[0] != 0
    result[rows] = -np.linalg.solve(jacobian[rows], right[rows])
    return np.where(finite, np.where(abs(result) < NEGLIGIBLE, 0, result), np.nan)


def leading_pair(
    block: np.ndarray, nearest: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each matrix's rightmost eigenvalue, its left and right vectors, and whether it is tied.

    The vectors are scaled so that left · right = 1. A complex conjugate is not a tie. Eigenvalues
    to the right of the one `nearest` to a given value are left out.
    """
    rows = np.arange(len(block))
    values, rights = np.linalg.eig(block)
    mirrored, lefts = np.linalg.eig(block.swapaxes(1, 2))
    fastest = abs(values).max(axis=1)
    first = (-values.real if nearest is None else abs(values - nearest[:, None])).argmin(axis=1)
    value, right = values[rows, first], rights[rows, :, first]
    left = lefts[rows, :, abs(mirrored - value[:, None]).argmin(axis=1)]
    overlap = (left * right).sum(axis=1, keepdims=True)
    tied = is_tied(value, values, fastest) | (overlap[:, 0] == 0)
    return value, left / np.where(overlap == 0, 1, overlap), right, tied


def is_tied(value: np.ndarray, values: np.ndarray, fastest: np.ndarray) -> np.ndarray:
    """Whether another of a row's `values` has the real part of its `value`."""
    slack = _TIED * abs(value) + 1e-13 * fastest
    level = (abs(value.real[:, None] - values.real) <= slack[:, None]).sum(axis=1)
    return level > np.where(abs(value.imag) > slack, 2, 1)


def varied_parameters(field: VectorField, chosen: list[int]) -> list[int]:
    """The `chosen` and all others, but for those of single patches, which may be very many."""
    own = field.model.space.per_patch if field.model.space else ()
    many = {
        place for name in own for place in field.packing.positions(Target(name)).ravel().tolist()
    }
    return sorted(set(range(len(field.labels))) - many | set(chosen))


def elasticity(derivative: np.ndarray, parameter: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The proportional change for a proportional change in the parameter. NaN at a value of 0."""
    return derivative * parameter / np.where(value == 0, np.nan, value)
