import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sweep
from sweep_kernels.solvers.stabilised import STABLE, Stabilised5


def butcher():
    tableau = Stabilised5().tableau
    rows = [np.pad(row, (0, 9 - len(row))) for row in ((), *tableau.a_lower)]
    return np.array(rows), tableau.b_sol, tableau.b_error


def trees(a):
    """The stage values of each rooted tree up to order 5, its order and its density."""
    c = a.sum(1)
    ac, acc = a @ c, a @ c**2
    return [
        *((c**k, k + 1, k + 1) for k in range(5)),
        *((ac, 3, 6), (c * ac, 4, 8), (acc, 4, 12), (a @ ac, 4, 24), (c * c * ac, 5, 10)),
        *((c * acc, 5, 15), (c * (a @ ac), 5, 30), (ac * ac, 5, 20), (a @ c**3, 5, 20)),
        *((a @ (c * ac), 5, 40), (a @ acc, 5, 60), (a @ a @ ac, 5, 120)),
    ]


def test_the_stabilised_pair_meets_butchers_conditions():
    a, b, error = butcher()
    for values, order, density in trees(a):
        assert b @ values == pytest.approx(1 / density, abs=1e-13)
        if order < 5:
            assert error @ values == pytest.approx(0, abs=1e-13)
            dense = {"y0": 0, "slopes": values}
            inside = Stabilised5().interpolate(dense, 0, 1, 0.3)
            assert inside == pytest.approx(0.3**order / density, abs=1e-12)
        else:
            assert abs(error @ values) > 1e-4


def test_the_stabilised_pair_damps_all_of_its_interval():
    a, b, _ = butcher()
    for z in np.linspace(-STABLE, -0.5, 100):
        assert abs(1 + z * b @ np.linalg.solve(np.eye(9) - z * a, np.ones(9))) < 0.75


def test_an_explicit_solver_takes_over_when_stiffness_has_passed():
    def rhs(t, y, p):
        x, v, follower, pull = y
        return jnp.stack([v, -x, v - pull * (follower - x), -pull])

    model = sweep.Model(rhs, ["x", "v", "follower", "pull"], initial=[1, 0, 1, 1e6])
    times = np.linspace(0, 1000, 7)
    auto, stiff = (sweep.simulate(model, times=times, solver=s) for s in ("auto", "rodas5p"))
    np.testing.assert_allclose(auto.state.squeeze()[:, 2], np.cos(times), atol=2e-3)
    # An explicit solver would need 1e5 steps for the first stretch alone.
    assert auto.steps.item() < 0.5 * stiff.steps.item()


def test_a_relaxation_oscillator_loses_no_steps_by_changing_solvers():
    def rhs(t, y, p=None):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    model = sweep.Model(lambda t, y, p: jnp.stack(rhs(t, y)), ["x", "v"], initial=[2, 0])
    auto, stiff = (sweep.simulate(model, times=[7000], solver=s) for s in ("auto", "rodas5p"))
    known = solve_ivp(rhs, (0, 7000), [2, 0], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(auto.state.squeeze(), known, rtol=1e-3)
    assert auto.steps.item() < 1.05 * stiff.steps.item()


def test_each_dispersing_trajectory_gets_the_solver_that_suits_its_diffusion():
    cells, times, diffusivities = 20, np.linspace(0, 200, 9), [0.01, 100]
    local = sweep.Model(lambda t, y, p: jnp.stack([y[1], p.x - y[0]]), ["u", "v"], {"x": 0.0})
    model = sweep.disperse(local, cells=cells, D=[0.01, 0])
    over = {"D[0]": diffusivities}
    auto, stiff = (
        sweep.simulate(model, over, initial=[1, 1], times=times, solver=solver)
        for solver in ("auto", "rodas5p")
    )
    second = np.diff(np.eye(cells), axis=0) * cells
    for states, diffusivity in zip(auto.state.values, diffusivities, strict=True):
        # The last variable is the constant 1.
        matrix = np.zeros((2 * cells + 1,) * 2)
        matrix[:-1, :-1] = np.kron(np.eye(cells), [[0, 1], [-1, 0]])
        matrix[:-1:2, :-1:2] -= diffusivity * second.T @ second
        matrix[1::2, -1] = (np.arange(cells) + 0.5) / cells
        known = [expm(t * matrix).sum(1)[:-1] for t in times]
        np.testing.assert_allclose(states.reshape(len(times), -1), known, atol=2e-4)
    mild, strong = (auto.steps / stiff.steps).values.ravel()
    # An explicit step costs half as much.
    assert 1 != mild < 1.5
    assert strong == 1
