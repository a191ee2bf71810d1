import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.solvers import Rodas5P


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def logistic(t, y, args):
    return y * (1 - y)


def forced(t, y, args):
    return -y * y * jnp.cos(t)


PROBLEMS = {
    "autonomous": (logistic, lambda t: 1 / (1 + 9 * np.exp(-t))),
    "forced": (forced, lambda t: 1 / (2 + np.sin(t))),
}


def slope_of(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@pytest.mark.parametrize("name", PROBLEMS)
def test_order_of_convergence_is_five(name):
    field, exact = PROBLEMS[name]
    errors = []
    for h in 0.25 / 2 ** np.arange(3):
        ts = jnp.linspace(0, 4, 17)
        term, saveat = diffrax.ODETerm(field), diffrax.SaveAt(ts=ts)
        y0 = jnp.array([exact(0)])
        ys = diffrax.diffeqsolve(term, Rodas5P(), 0, 4, jnp.array(h), y0, saveat=saveat).ys
        errors.append(np.abs(ys[:, 0] - exact(ts)).max())
    assert 4.7 < slope_of(errors) < 5.7


def test_dense_output_and_error_estimate_have_order_four():
    field, exact = PROBLEMS["forced"]
    solver, dense_errors, estimates = Rodas5P(), [], []
    for h in 0.1 / 2 ** np.arange(3):
        start = jnp.array([exact(1)])
        _, error, info, _, _ = solver.step(
            diffrax.ODETerm(field), 1.0, 1 + h, start, None, None, False
        )
        inside = solver.interpolation_cls(t0=1.0, t1=1 + h, **info).evaluate(jnp.array(1 + 0.3 * h))
        dense_errors.append(abs(inside[0] - exact(1 + 0.3 * h)))
        estimates.append(abs(error[0]))
    assert 4.6 < slope_of(dense_errors) < 5.5
    assert 4.6 < slope_of(estimates) < 5.5


def test_solves_robertson_as_a_pytree_through_diffeqsolve():
    def robertson(t, y, args):
        a, b, c = y
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    controller = diffrax.PIDController(rtol=1e-9, atol=1e-18)
    term, y0 = diffrax.ODETerm(robertson), (1.0, 0.0, 0.0)
    solution = diffrax.diffeqsolve(
        term, Rodas5P(), 0, 1e11, 1e-6, y0, stepsize_controller=controller
    )
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
    np.testing.assert_allclose(np.ravel(solution.ys), published, rtol=1e-6)


def test_integrates_backwards():
    field, exact = PROBLEMS["forced"]
    solution = diffrax.diffeqsolve(diffrax.ODETerm(field), Rodas5P(), 3, 0, -0.05, exact(3))
    np.testing.assert_allclose(solution.ys[0], exact(0), rtol=1e-8)


@pytest.mark.parametrize("miss", [0, 1e-15, 1e-9])
def test_a_vanishing_pivot_is_a_rejected_step(miss):
    # With h = 1 the first pivot is 1/gamma - a, though the matrix is far from singular.
    a = (1 + miss) / 0.21193756319429014
    term = diffrax.ODETerm(lambda t, y, args: jnp.array([[a, 30.0], [-30.0, -10.0]]) @ y)
    _, error, *_ = Rodas5P().step(term, 0.0, 1.0, jnp.array([1e-30, 1e-30]), None, None, False)
    assert np.isinf(error).all()
