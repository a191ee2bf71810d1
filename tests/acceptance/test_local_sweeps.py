"""Published results of the built-in local models, through the public interface."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support.competition import VARIANT_B, equilibria
from support.figures import names_at
from sweep_kernels.outcomes import Outcome, Stability

BACKENDS = ["simd", "xla"]

# Omaiye & Mohd (2019), Fig. 2: starts as fractions of K, and the borders found with LSODA.
FRACTIONS = [(0.1, 0.9, 0.1, 0.9), (0.1, 0.75, 0.1, 0.9), (0.1, 0.9, 0.1, 0.75)]
BORDERS = {
    "A": [(0.4118, 0.5, 0.6071), (0.4252, 0.5, 0.7597), (0.3291, 0.5, 0.5880)],
    "B": [(0.4931, 0.5, 0.6631), (0.4940, 0.5, 0.6700), (0.4556, 0.5, 0.6621)],
}
# x: the period, and the extremes of prey and predator, found with DOP853.
CYCLES = {
    0.0: (30.83429, (2.32649e-5, 0.479979), (30.8765, 46.2086)),
    0.1: (20.06464, (0.0217264, 0.961986), (23.9982, 32.8908)),
    0.2: (14.99943, (0.620365, 2.20995), (16.1536, 20.1923)),
}


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_summary_plot_agrees_with_the_exact_equilibria(backend, tmp_path):
    x, alpha = np.linspace(0, 1, 48), np.linspace(0.1, 2, 47)
    over = {"x": x, "alpha": alpha}
    ds = sweep.run(sweep.models.competition(), over, backend=backend, store=tmp_path / "s.zarr")
    exact = equilibria(x[:, None], alpha)
    away = exact.margin() > 1e-3
    assert away.mean() > 0.9
    assert (ds["outcome"].values[away] == Outcome.steady).all()
    assert (ds["stability"].values[away] == Stability.stable).all()
    assert exact.distance(ds["state"].values)[away].max() < 1e-9

    shown = names_at(sweep.plot.summary(ds), [(0.5, 0.4), (0.5, 0.8), (0.5, 1.15), (0.5, 1.8)])
    assert shown == [
        "coexistence: N₁ + N₂ + N₃ + N₄",
        "coexistence: N₁ + N₃",
        "bistable: N₁ or N₃",
        "tetrastable: N₁ or N₂ or N₃ or N₄",
    ]


def test_variant_b_agrees_with_the_exact_equilibria():
    x, alpha = np.linspace(0, 1, 30), np.linspace(0.1, 2, 23)
    ds = sweep.run(sweep.models.competition(variant="B"), {"x": x, "alpha": alpha})
    exact = equilibria(x[:, None], alpha, **VARIANT_B)
    away = exact.margin() > 1e-3
    assert away.mean() > 0.5
    assert exact.distance(ds["state"].values)[away].max() < 1e-9


@pytest.mark.parametrize("variant", BORDERS)
def test_the_borders_set_by_priority_effects(variant):
    starts = {
        str(shares): lambda p, s=shares: jnp.array(s) * jnp.maximum(p.m * p.x + p.b, 1e-3)
        for shares in FRACTIONS
    }
    x = 0.3 + 1e-4 * (np.arange(5000) + 0.5)
    ds = sweep.run(sweep.models.competition(variant=variant), {"x": x, "alpha": [1.4]}, starts)
    present = ds["present"].values[:, 0]
    assert (present.sum(axis=-1) == 1).all()
    for winners, borders in zip(present.argmax(axis=-1).T + 1, BORDERS[variant], strict=True):
        changes = np.flatnonzero(np.diff(winners))
        assert [winners[0], *winners[changes + 1]] == [4, 3, 1, 2]
        np.testing.assert_allclose(x[changes] + 5e-5, borders, atol=1.01e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_predator_prey_cycles_and_their_thresholds(backend):
    x = [*CYCLES, 0.26, 0.28, 0.70, 0.72]
    ds = sweep.run(sweep.models.predator_prey(), {"x": x}, backend=backend).isel(initial=0)
    assert ds["outcome"].values.tolist() == [Outcome.cycle] * 4 + [Outcome.steady] * 3
    assert ds["present"].sel(species="P").values.tolist() == [True] * 6 + [False]
    for place, (period, low, high) in CYCLES.items():
        cycle = ds.sel(x=place)
        np.testing.assert_allclose(cycle["period"], period, rtol=1e-4)
        np.testing.assert_allclose([cycle["minimum"], cycle["maximum"]], [low, high], rtol=1e-3)
