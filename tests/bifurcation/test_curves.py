"""Curves in two parameters against their closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from support.diagrams import BRIEF_SWEEP, bautin_curves, polynomial, radial
from sweep.bifurcation import curves

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def test_cusp():
    model = polynomial({(0, 1): 1, (3, 0): -1})
    found = curves(model, {"a": (-1, 1), "c[1, 0]": (-1, 2)}, slices=1, **BRIEF_SWEEP)
    assert list(found.branches["kind"]) == ["fold"]
    samples = found.samples
    assert_allclose(27 * samples["a"] ** 2, 4 * samples["c[1, 0]"] ** 3, atol=1e-8)
    assert list(found.points["kind"]) == ["cusp"]
    assert_allclose(found.points[["a", "c[1, 0]"]], [[0, 0]], atol=1e-9)


def test_a_branch_point_is_followed_only_where_it_lasts():
    model = polynomial({(1, 1): 1, (3, 0): -1})
    found = curves(model, {"a": (-1, 1), "c[1, 0]": (-0.5, 0.5)}, slices=1, **BRIEF_SWEEP)
    assert list(found.branches["kind"]) == ["branch_point"]
    assert_allclose(found.samples["a"], -found.samples["c[1, 0]"], atol=1e-9)
    assert np.ptp(found.samples["a"]) == pytest.approx(1)


def test_generalized_hopf():
    found = bautin_curves()
    assert list(found.branches["kind"]) == ["hopf"]
    assert_allclose(found.samples["a"], 0, atol=1e-10)
    assert_allclose(found.samples["lyapunov"], found.samples["b"], atol=1e-9)
    assert list(found.points["kind"]) == ["generalized_hopf"]
    assert_allclose(found.points[["a", "b", "frequency"]], [[0, 0, 2]], atol=1e-9)


def test_bogdanov_takens():
    def rhs(t, y, p):
        return [y[1], p.a + p.b * y[0] + y[0] ** 2 - y[0] * y[1]]

    model = sweep.Model(rhs, ["u", "v"], {"a": 0, "b": 0})
    found = curves(model, {"a": (-1, 1), "b": (-1, 0.5)}, slices=1, **BRIEF_SWEEP)
    assert sorted(found.branches["kind"]) == ["fold", "hopf"]
    fold, hopf = (found.samples.query(f"kind == '{kind}'") for kind in ("fold", "hopf"))
    assert_allclose(4 * fold["a"], fold["b"] ** 2, atol=1e-9)
    assert_allclose(hopf["frequency"] ** 2, -hopf["b"], atol=1e-9)
    assert list(found.points["kind"]) == ["bogdanov_takens"]
    assert_allclose(found.points[["a", "b"]], [[0, 0]], atol=1e-8)


def test_invasion_and_hopf_curves_of_predator_and_prey():
    found = curves(sweep.models.predator_prey(), {"x": (0, 0.9), "k": (0.05, 3)}, slices=2)
    assert sorted(found.branches["invader"]) == ["", "P"]
    x, k = found.samples["x"], found.samples["k"]
    needed, capacity = (0.2 + x) / (0.1 * (1 - k * (0.2 + x))), (1 - x) / 0.02
    expected = np.where(found.samples["kind"] == "hopf", (capacity - 10 / k) / 2, capacity)
    assert_allclose(needed, expected, rtol=1e-8)


def test_curves_of_a_dispersing_model_with_diffusion_as_a_parameter():
    local = sweep.Model(lambda t, y, p: y * (p.r - y), ["N"], {"r": 1}, nonnegative=True)
    model = sweep.disperse(local, cells=20, D=0.1, boundary="absorbing")
    found = curves(model, {"r": (0.1, 2), "D": (0.02, 0.15)}, slices=1, **BRIEF_SWEEP)
    assert len(found.branches) == 1
    smallest_patch = (40 * np.sin(np.pi / 40)) ** 2
    assert_allclose(found.samples["r"], smallest_patch * found.samples["D"], rtol=1e-9)


def test_a_fold_of_cycles_leaves_the_generalized_hopf_point():
    found = curves(
        radial(d=-1.0), {"a": (-0.1, 0.2), "b": (-0.1, 0.5)}, slices=1, cycles=True, **BRIEF_SWEEP
    )
    assert list(found.branches["kind"]) == ["hopf", "cycle_fold"]
    fold = found.samples.query("kind == 'cycle_fold'")
    assert_allclose(fold["a"], -(fold["b"] ** 2) / 4, atol=1e-8)
    assert_allclose(fold["b"].agg(["min", "max"]), [0, 0.5], atol=1e-3)
    assert_allclose(fold["period"], np.pi)


def test_zero_hopf_and_double_hopf():
    def rhs(t, y, p):
        x, u, v, w, z = y
        return [0.5 - p.b - x * x, p.a * u - v, p.a * v + u, p.b * w - 3 * z, p.b * z + 3 * w]

    model = sweep.Model(rhs, list("xuvwz"), {"a": 0, "b": 0})
    points = curves(
        model, {"a": (-0.3, 0.2), "b": (-0.2, 0.6)}, slices=1, **BRIEF_SWEEP
    ).points.sort_values("x")
    assert list(points["kind"]) == ["double_hopf", "zero_hopf", "double_hopf"]
    expected = [[0, 0, -(0.5**0.5)], [0, 0.5, 0], [0, 0, 0.5**0.5]]
    assert_allclose(points[["a", "b", "x"]], expected, atol=1e-8)


def test_a_fold_where_a_species_can_just_invade_and_where_one_vanishes():
    """AUTO's demo pp3. The top predator acts on the fold's mode, so there is one eigenvector."""

    def rhs(t, y, p):
        u, v, w = y
        harvest = p.a * (1 - jnp.exp(-5 * v))
        return [u * (1 - u - p.b * v), v * (p.b * u - 0.25 - 3 * w) - harvest, w * (3 * v - 0.5)]

    model = sweep.Model(rhs, list("uvw"), {"a": 0.2, "b": 1.2}, nonnegative=True)
    found = curves(model, {"a": (0.2, 0.45), "b": (1.2, 2.4)}, slices=1, **BRIEF_SWEEP)
    (point,) = found.points.itertuples()
    assert (point.kind, point.detail) == ("bogdanov_takens", "a species can just invade")
    assert_allclose([point.v, point.w], [1 / 6, 0], atol=1e-8)
    (fold,) = found.branches.query("kind == 'fold'").itertuples()
    b = (2.5 + 3.75**0.5) / 2
    assert fold.last == "v reaches zero"
    assert_allclose([fold.last_a, fold.last_b], [(b - 0.25) / 5, b], atol=1e-5)
