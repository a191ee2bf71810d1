"""The oscillation that is born at a Hopf point, and whether it is born stable."""

from itertools import product

import numpy as np

from sweep.bifurcation.equilibria.problem import InCommunity
from sweep.bifurcation.matrices import Matrix, diagonal, inverse, scaled, solve
from sweep.bifurcation.path import Sample

_PARTS = ((np.real, 1), (np.imag, 1j))
_OFF_EIGENVALUE = 1e-11  # of the frequency, so that the shifted Jacobian has an inverse
_LOCATION_ERROR = 1e-9  # in arclength
_LYAPUNOV_NOISE = 1e-10  # of the coefficient's terms


def critical_modes(
    problem: InCommunity, u: np.ndarray, frequency: float
) -> tuple[Matrix, np.ndarray, np.ndarray]:
    """The Jacobian, its unit eigenvector `q` for i `frequency`, and the left one, `p @ q = 1`."""
    jacobian = problem.community.assemble(problem.linearise(u))[1]
    sizes = problem.community.sizes(u[: problem.size])
    shift = diagonal(np.full(problem.size, frequency * (1j + _OFF_EIGENVALUE)), jacobian)
    solved = inverse(scaled(jacobian, sizes, sizes) - shift)
    right = left = np.exp(1j * np.arange(problem.size) ** 2)
    for _ in range(3):
        right, left = solved(right), solved(left, transposed=True)
        right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
    q, p = right * sizes, left / sizes
    q = q / np.linalg.norm(q) * problem.family.cells**0.5
    return jacobian, q, p / (p @ q)


def first_lyapunov(problem: InCommunity, u: np.ndarray, frequency: float) -> tuple[float, float]:
    """The first Lyapunov coefficient (Kuznetsov 2004), and the size of the terms that sum to it.

    The eigenvector has unit length in the model's own variables, or unit root mean square over
    the cells. The coefficient is negative at a supercritical point.
    """
    community, theta = problem.community, problem.family.equations.theta(u[-len(problem.spans) :])

    def form(*vectors: np.ndarray) -> np.ndarray:
        total = np.zeros(problem.size, complex)
        for parts in product(_PARTS, repeat=len(vectors)):
            real = [community.embed(take(v)) for (take, _), v in zip(parts, vectors, strict=True)]
            both = problem.family.field.higher_derivatives(
                theta, problem.state(u), real[0], real[1], real[-1]
            )
            unit = np.prod([unit for _, unit in parts])
            total += unit * community.restrict(both[len(vectors) - 2])
        return total

    try:
        jacobian, q, p = critical_modes(problem, u, frequency)
        mean = solve(jacobian, form(q, q.conj()))
        shift = diagonal(np.full(len(q), 2j * frequency), jacobian)
        harmonic = solve(shift - jacobian, form(q, q))
    except np.linalg.LinAlgError:
        return np.nan, np.nan
    terms = np.array([form(q, q, q.conj()), -2 * form(q, mean), form(q.conj(), harmonic)]) @ p
    return float(terms.sum().real / (2 * frequency)), float(abs(terms).sum() / (2 * frequency))


def describe_hopf(
    problem: InCommunity, at: Sample, frequency: float, simple: bool
) -> dict[str, object]:
    """The facts of a Hopf point. It has no coefficient unless its eigenvalues are `simple`."""
    coefficient, criticality = np.nan, "degenerate"
    if simple:
        coefficient, size = first_lyapunov(problem, at.u, frequency)
        # The sign counts only if the error in locating the point cannot change it.
        nearby, _ = first_lyapunov(problem, at.u + _LOCATION_ERROR * at.tangent, frequency)
        if abs(coefficient) > _LYAPUNOV_NOISE * size + abs(nearby - coefficient):
            criticality = "supercritical" if coefficient < 0 else "subcritical"
    return {"lyapunov": coefficient, "criticality": criticality, "period": 2 * np.pi / frequency}
