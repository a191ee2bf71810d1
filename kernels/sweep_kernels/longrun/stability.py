"""Eigenvalues of polished equilibria, and whether a trajectory really ends at one."""

import numpy as np

from sweep_kernels.lanes import Table
from sweep_kernels.system import System

_SPATIAL_MODES = 6
_LARGEST_DENSE = 400


def mode_count(shape: tuple[int, ...]) -> int:
    """How many eigenvalues are kept: all of a local model's, the rightmost of a spatial one's."""
    return shape[0] if len(shape) == 1 else min(shape[0] * shape[1], _SPATIAL_MODES)


def eigenvalues(system: System, table: Table, rows: np.ndarray) -> np.ndarray:
    """The eigenvalues at these rows' equilibria, largest real part first."""
    if system.diffusion is None:
        values = np.linalg.eigvals(table["jacobian"][rows]).astype(complex, copy=False)
        return -np.sort(-values, axis=-1)
    found = [_rightmost(system, table, row, slice(None), mode_count(system.shape)) for row in rows]
    return np.array(found, complex).reshape(len(rows), mode_count(system.shape))


def is_invaded(system: System, table: Table, row: int) -> bool:
    """Whether the species that linger on at this equilibrium would grow back."""
    species = system.shape[-1]
    lingering = ((table["root"][row] == 0) & (table["calm_state"][row] > 0)).reshape(-1, species)
    if system.diffusion is not None and not table["coupling"][row].any():
        blocks = table["jacobian"][row] * (lingering[:, :, None] & lingering[:, None, :])
        return bool(np.linalg.eigvals(blocks).real.max() > table["rounding"][row])
    chosen = np.flatnonzero(lingering.any(axis=0) & ~table["root"][row].reshape(-1, species).any(0))
    return bool(len(chosen)) and _growth(system, table, row, chosen) > table["rounding"][row]


def lies_on_stable_manifold(system: System, table: Table, row: int) -> bool:
    """Whether all that points away from an unstable equilibrium could be rounding error."""
    import scipy.linalg  # slow to import, and seldom needed

    root, state = table["root"][row], table["calm_state"][row]
    involved = (state != 0) | (root != 0)
    offset = (state - root)[involved].astype(float)
    size = np.maximum(np.abs(root), np.abs(table["y0"][row]))[involved]
    eps = float(np.finfo(root.dtype).eps)
    if involved.sum() > _LARGEST_DENSE:
        return bool(np.abs(offset).max() <= 1e4 * eps * size.max())
    jacobian = _dense(system, table, row)[np.ix_(involved.ravel(), involved.ravel())]
    values, left = scipy.linalg.eig(jacobian, left=True, right=False)
    growing = values.real > table["rounding"][row]
    directions = left[:, growing].conj().T
    gain = np.exp(np.minimum(values.real[growing] * table["t"][row], 50))
    allowed = np.minimum(30 * eps * gain, eps**0.55) * (np.abs(directions) @ size)
    return bool((np.abs(directions @ offset) <= allowed).all())


def is_stable_without_absent(system: System, table: Table, rows: np.ndarray) -> np.ndarray:
    """Whether only species that are exactly absent could unsettle these equilibria."""
    state, root = table["calm_state"][rows], table["root"][rows]
    species = system.shape[-1]
    involved = ((state != 0) | (root != 0)).reshape(len(rows), -1, species).any(axis=1)
    if system.diffusion is None:
        among = table["jacobian"][rows] * (involved[:, :, None] & involved[:, None, :])
        growth = np.linalg.eigvals(among).real.max(axis=-1)
    else:
        growth = np.array(
            [
                _growth(system, table, row, np.flatnonzero(chosen)) if chosen.any() else 0.0
                for row, chosen in zip(rows, involved, strict=True)
            ]
        )
    return growth <= table["rounding"][rows]


def _growth(system: System, table: Table, row: int, species: np.ndarray) -> float:
    """The largest real part among the eigenvalues of these species alone."""
    if system.diffusion is None:
        return np.linalg.eigvals(table["jacobian"][row][np.ix_(species, species)]).real.max()
    return _rightmost(system, table, row, species, 1)[0].real


def _rightmost(
    system: System, table: Table, row: int, species: np.ndarray | slice, count: int
) -> np.ndarray:
    from sweep_kernels.spectrum import rightmost

    assert system.diffusion is not None
    blocks = table["jacobian"][row][:, species][:, :, species].astype(float)
    coupling = table["coupling"][row][species].astype(float)
    return rightmost(blocks, coupling, system.diffusion.mesh.periodic, count)


def _dense(system: System, table: Table, row: int) -> np.ndarray:
    if system.diffusion is None:
        return table["jacobian"][row]
    cells = system.shape[0]
    neighbours = np.eye(cells, k=1)
    neighbours[-1, 0] = system.diffusion.mesh.periodic
    whole = np.kron(neighbours + neighbours.T, np.diag(table["coupling"][row]))
    blocks = whole.reshape(*system.shape, *system.shape)
    blocks[np.arange(cells), :, np.arange(cells)] = table["jacobian"][row]
    return whole
