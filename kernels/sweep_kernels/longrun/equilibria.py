"""Eigenvalues of polished equilibria, and whether a trajectory really ends at one."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import stability
from sweep_kernels.lanes import Table
from sweep_kernels.longrun import small_spectra
from sweep_kernels.system import System
from sweep_kernels.tolerances import JACOBIAN_HOLDS, ROUNDINGS

_SPATIAL_MODES = 6
_LARGEST_DENSE = 400
_CLEAR_OF_ROUNDING = 1e6  # roundings
_FAR_FROM_ORIGIN = 1e-3  # a move this small beside the value


def mode_count(shape: tuple[int, ...]) -> int:
    """How many eigenvalues are kept: all of a local model's, the rightmost of a spatial one's."""
    return shape[0] if len(shape) == 1 else min(shape[0] * shape[1], _SPATIAL_MODES)


def rounding(table: Table, rows: np.ndarray | int) -> np.ndarray:
    """The rounding error of the fastest eigenvalue."""
    return 4 * ROUNDINGS * np.finfo(table["fastest"].dtype).eps * table["fastest"][rows]


def known_zeros(system: System, table: Table, rows: np.ndarray) -> np.ndarray:
    """How many eigenvalues are zero and no part of the verdict: of counters, and of simplices."""
    counters = system.counters.sum() * (system.diffusion is None)
    return counters + (table["held"][rows] if "held" in table else np.zeros(len(rows), int))


class Spectrum(NamedTuple):
    values: np.ndarray  # rightmost first, and exactly zero where the sign is not known
    blurred: np.ndarray  # whether any such is more than rounding error


def spectrum(
    system: System,
    table: Table,
    rows: np.ndarray,
    among: np.ndarray | None = None,
    *,
    from_kernel: bool = False,
) -> Spectrum:
    """At these rows' equilibria. `among` picks each one's species."""
    if system.diffusion is None:
        jacobian, zeros = table["jacobian"].take(rows, axis=0), known_zeros(system, table, rows)
        if among is not None:
            jacobian, zeros = jacobian * (among[:, :, None] & among[:, None, :]), (~among).sum(1)
        raw = (
            small_spectra.read(table, rows, jacobian)
            if from_kernel
            else stability.eigenvalues(jacobian)
        )
        error, doubt = table["jacobian_error"].take(rows, axis=0), table["doubt"][rows]
        values = stability.sharpened(raw, jacobian, error, zeros, doubt)
    else:
        count = mode_count(system.shape) if among is None else 1
        raw = np.full((len(rows), count), -np.inf, complex)
        for i, row in enumerate(rows):
            species = np.flatnonzero(~system.counters & (True if among is None else among[i]))
            if len(species):
                raw[i] = _rightmost(system, table, row, species, count)
        noise = rounding(table, rows) + system.shape[-1] * table["doubt"][rows]
        values = raw.copy()
        values.real[abs(raw.real) <= noise[:, None]] = 0
    if values is raw:
        return Spectrum(values, np.zeros(len(rows), bool))
    exact = abs(raw.real) <= rounding(table, rows)[:, None]
    return Spectrum(values, (values.real == 0).sum(axis=1) > exact.sum(axis=1))


def mark_slides(table: Table, rows: np.ndarray) -> None:
    """A switch that holds a state draws it back in a finite time, faster than any exponential.

    Newton's method was given a finite rate for that, which shows among the eigenvalues.
    """
    values, slots = table["eigenvalues"][rows], (table["leads"] & (table["slot"] > 0))[rows].sum(1)
    for count in range(slots.max(initial=0)):
        nearest = abs(values + 1 / table["time_scale"][rows, None]).argmin(axis=1)
        values[slots > count, nearest[slots > count]] = -np.inf
    table["eigenvalues"][rows] = np.sort(values, axis=1)[:, ::-1]


def is_invaded(system: System, table: Table, row: int) -> bool:
    """Whether the species that linger on at this equilibrium would grow back."""
    species = system.shape[-1]
    if not system.nonnegative:
        return system.diffusion is None and _is_lost_to_rounding(table, row)
    lingering = ((table["root"][row] == 0) & (table["calm_state"][row] > 0)).reshape(-1, species)
    if system.diffusion is not None and not table["coupling"][row].any():
        blocks = table["jacobian"][row] * (lingering[:, :, None] & lingering[:, None, :])
        return bool(np.linalg.eigvals(blocks).real.max() > rounding(table, row))
    chosen = lingering.any(axis=0) & ~table["root"][row].reshape(-1, species).any(axis=0)
    return (
        chosen.any()
        and spectrum(system, table, np.array([row]), chosen[None]).values[0, 0].real > 0
    )


def _is_lost_to_rounding(table: Table, row: int) -> bool:
    """Whether a variable that grows by itself has come to its root, which it never truly could."""
    jacobian, root = table["jacobian"][row], table["root"][row]
    coupled = (abs(jacobian) > table["jacobian_error"][row]) & ~np.eye(len(root), dtype=bool)
    came = abs(table["y0"][row] - root) > ROUNDINGS * np.finfo(root.dtype).eps * abs(root)
    return bool(((np.diag(jacobian) > 0) & ~coupled.any(axis=1) & came).any())


def is_unresolved(table: Table, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether a variable is so far from its origin that rounding may have brought it to rest.

    That shows in a Jacobian that rounding changes, or in an oscillation that nothing else damps.
    """
    root = table["root"][rows]
    moved, rounded = abs(table["y0"][rows] - root), np.finfo(root.dtype).eps * abs(root)
    coarse = (moved > 0) & (
        moved < np.minimum(_CLEAR_OF_ROUNDING * rounded, _FAR_FROM_ORIGIN * abs(root))
    )
    changing = table["doubt"][rows] > JACOBIAN_HOLDS * table["fastest"][rows]
    undamped = ((values.real >= 0) & (values.imag != 0)).any(axis=1)
    axes = tuple(range(1, root.ndim))
    undamped &= (moved > 2 * rounded).any(axis=axes)
    return coarse.any(axis=axes) & (changing | undamped)


def lies_on_stable_manifold(system: System, table: Table, row: int) -> bool:
    """Whether all that points away from an unstable equilibrium could be rounding error."""
    import scipy.linalg  # slow to import, and seldom needed

    root, state = table["root"][row], table["calm_state"][row]
    involved = ((state != 0) | (root != 0)) & ~system.counters
    offset = (state - root)[involved].astype(float)
    size = np.maximum(np.abs(root), np.abs(table["y0"][row]))[involved]
    eps = float(np.finfo(root.dtype).eps)
    if involved.sum() > _LARGEST_DENSE:
        return bool(np.abs(offset).max() <= 1e4 * eps * size.max())
    jacobian = _dense(system, table, row, np.flatnonzero(involved))
    values, left = scipy.linalg.eig(jacobian, left=True, right=False)
    growing = values.real > min(rounding(table, row), 0.5 * values.real.max())
    directions = left[:, growing].conj().T
    gain = np.exp(np.minimum(values.real[growing] * table["t"][row], 50))
    allowed = np.minimum(30 * eps * gain, eps**0.55) * (np.abs(directions) @ size)
    return bool((np.abs(directions @ offset) <= allowed).all())


def is_stable_without_absent(system: System, table: Table, rows: np.ndarray) -> np.ndarray:
    """Whether only species that are exactly absent could unsettle these equilibria."""
    state, root = table["calm_state"][rows], table["root"][rows]
    species = system.shape[-1]
    involved = ((state != 0) | (root != 0)).reshape(len(rows), -1, species).any(axis=1)
    return spectrum(system, table, rows, involved).values[:, 0].real <= 0


def _rightmost(
    system: System, table: Table, row: int, species: np.ndarray, count: int
) -> np.ndarray:
    assert system.diffusion is not None
    blocks = table["jacobian"][row][:, species][:, :, species].astype(float)
    coupling = table["coupling"][row][..., species].astype(float)
    return system.diffusion.transport.rightmost(blocks, coupling, count)


def _dense(system: System, table: Table, row: int, among: np.ndarray) -> np.ndarray:
    if system.diffusion is None:
        return table["jacobian"][row][np.ix_(among, among)]
    whole = system.diffusion.transport.matrix(table["jacobian"][row], table["coupling"][row])
    return whole[among][:, among].toarray()
