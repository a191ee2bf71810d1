import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support.large_models import as_text, laplacian, shuffled, written


def names(size):
    return [f"y{i}" for i in range(size)]


@pytest.mark.parametrize("backend", ["simd", "xla"])
def test_stiff_text_equations_match_radau(backend):
    edges, r = shuffled(50), np.linspace(-0.5, 1, 50)
    start, links = 1.0 * (np.arange(50) == 3), 200 * laplacian(edges)
    model = sweep.Model.from_equations(as_text(edges), {"r": r, "D": 200}, nonnegative=True)
    ds = sweep.simulate(model, initial=start, times=[5], solver="rodas5p", backend=backend)
    expected = solve_ivp(
        lambda t, y: y * (r - y) + links @ y, (0, 5), start, "Radau", rtol=1e-9, atol=1e-12
    )
    np.testing.assert_allclose(ds.state.squeeze(), expected.y[:, -1], rtol=1e-5)
    # An explicit step is stable only up to about 3.3 / (4 D), and so is one with a wrong Jacobian.
    assert ds.steps.item() < 0.5 * 5 / (3.3 / 800)


def test_a_star_settles_with_the_eigenvalues_of_its_laplacian():
    rates, links = written("hub", 24)
    model = sweep.Model(rates, names(24), {"r": 2, "D": 30}, nonnegative=True)
    starts = {"somewhere": np.linspace(0, 1, 24), "nowhere": np.zeros(24)}
    ds = sweep.run(model, initial=starts, solver="rodas5p")
    np.testing.assert_allclose(ds.state, [[2] * 24, [0] * 24], rtol=1e-12)
    modes = 30 * np.linalg.eigvalsh(links)[::-1]
    np.testing.assert_allclose(ds.eigenvalue_real, [modes - 2, modes + 2], rtol=1e-9)


def test_the_cycle_of_a_few_survivors_among_many_species():
    def pair(prey, predator):
        eaten = prey * predator / (1 + prey)
        return [prey * (1 - prey / 4) - eaten, eaten - 0.5 * predator]

    def rates(t, y, p):
        return jnp.concatenate([jnp.stack(pair(*y[:2])), y[2:] * (0.01 * y[0] - 0.1 - y[2:])])

    def rises(t, y):
        return y[0] - 1

    rises.direction = 1
    orbit = solve_ivp(
        lambda t, y: pair(*y), (0, 600), [1, 1], "DOP853", events=rises, rtol=1e-10, atol=1e-12
    )
    model = sweep.Model(rates, names(27), nonnegative=True)
    ds = sweep.run(model, initial=np.ones(27), solver="rodas5p").squeeze()
    np.testing.assert_allclose(ds.period, np.diff(orbit.t_events[0])[-1], rtol=1e-5)
    assert ds.present.values.tolist() == [True] * 2 + [False] * 25
