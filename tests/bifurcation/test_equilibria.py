"""Normal forms and published problems, whose points are known exactly."""

from itertools import combinations

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import sweep
from support.diagrams import BRIEF_SWEEP, polynomial, pp2, radial, values

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

CUSP = 2 * (1e-4 / 3) ** 1.5
GAP = 2 * 1e-7**0.5
FORMS = {
    "fold": ({(0, 1): 1, (0, 0): -0.3, (2, 0): -1}, [0.3], [], 1),
    "transcritical": ({(1, 1): 1, (1, 0): -0.3, (2, 0): -1}, [], [0.3], 2),
    "pitchfork": ({(1, 1): 1, (1, 0): -0.3, (3, 0): 1, (5, 0): -1}, [0.05, 0.05], [0.3], 2),
    "no bifurcation at an inflection": ({(0, 1): 1, (3, 0): -1}, [], [], 1),
    "close folds": ({(0, 1): 1, (1, 0): 1e-4, (3, 0): -1}, [-CUSP, CUSP], [], 1),
    "broken crossing": ({(0, 0): -1e-7, (1, 1): 1, (2, 0): -1}, [-GAP, GAP], [], 2),
    "small isola": (
        {(0, 0): 1e-6 - 0.43**2, (0, 1): 0.86, (0, 2): -1, (2, 0): -1},
        [0.429, 0.431],
        [],
        1,
    ),
}


@pytest.mark.parametrize("units", [{}, {"unit": 1e8, "rate": 1e-5}, {"unit": 1e-9, "offset": 3e-9}])
@pytest.mark.parametrize("form", FORMS)
def test_normal_forms_in_any_units(form, units):
    terms, folds, crossings, branches = FORMS[form]
    diagram = sweep.continuation(polynomial(terms, **units), "a", (-1, 1))
    assert_allclose(values(diagram, "fold"), folds, atol=1e-9)
    assert_allclose(values(diagram, "branch_point"), crossings, atol=1e-9)
    assert len(diagram.points) == len(folds) + len(crossings)
    assert len(diagram.branches) == branches


def test_stability_and_ends_of_a_fold():
    diagram = sweep.continuation(polynomial({(0, 1): 1, (2, 0): -1}), "a", (-1, 1), at=[0.25])
    found = diagram.at(0.25).sort_values("y")
    assert_allclose(found["y"], [-0.5, 0.5], rtol=1e-12)
    assert list(found["stability"]) == ["unstable", "stable"]
    samples = diagram.branch(0)
    assert_allclose(samples.eigenvalue_real[:, 0], -2 * samples.state[:, 0], atol=1e-12)


def test_a_point_at_an_end_of_the_span_is_left_out():
    diagram = sweep.continuation(polynomial({(1, 1): 1, (3, 0): -1}), "a", (0, 1))
    assert diagram.points.empty
    assert_allclose(np.sort(diagram.at(1)["y"]), [-1, 0, 1], atol=1e-12)


def test_an_asymptote_ends_a_branch():
    diagram = sweep.continuation(polynomial({(1, 1): 1, (0, 0): -1}), "a", (-1, 1))
    assert diagram.points.empty
    assert (diagram.branches[["first", "last"]] == "grows without bound").sum().sum() == 2


def test_a_wide_span_resolves_small_values():
    terms = {(0, 1): 1, (0, 0): -3e-4, (1, 0): 3e-4 * 0.75, (3, 0): -3e-4 * 0.25}
    diagram = sweep.continuation(polynomial(terms), "a", (1e-6, 1e3))
    assert_allclose(values(diagram), [1.5e-4, 4.5e-4], rtol=1e-8)


@pytest.mark.parametrize(("b", "criticality"), [(-1.5, "supercritical"), (0.7, "subcritical")])
def test_hopf_normal_form(b, criticality):
    diagram = sweep.continuation(radial((-0.2, 1, 0), b=b, w=3), "a", (-1, 1), cycles=False)
    (point,) = diagram.points.itertuples()
    assert (point.kind, point.criticality) == ("hopf", criticality)
    assert_allclose([point.value, point.frequency, point.lyapunov], [0.2, 3, 2 * b / 3], rtol=1e-9)


@pytest.mark.parametrize("nonnegative", [True, False])
def test_auto_demo_pp2(nonnegative):
    diagram = sweep.continuation(pp2(nonnegative), "p", (0, 1), cycles=False)
    assert list(diagram.points["kind"]) == ["branch_point", "hopf", "branch_point", "fold"]
    assert_allclose(values(diagram), [0.6, 0.671594, 0.821904, 0.832929], atol=5e-7)
    assert_allclose(values(diagram)[2], 2 / 3 / (1 - np.exp(-5 / 3)), atol=1e-10)
    assert (diagram.samples[["u", "v"]].min().min() >= 0) == nonnegative


def test_competition_thresholds():
    diagram = sweep.continuation(sweep.models.competition(), "alpha", (0.1, 2), params={"x": 0.5})
    points = diagram.points
    expected = [2 / 3, 0.8, 0.8, *[1] * 6, 1.25, 1.25, 5 / 3]
    assert_allclose(points["value"], expected, atol=1e-9)
    at_one = np.isclose(points["value"], 1)
    assert set(points["kind"][at_one]) == {"line_of_equilibria"}
    assert set(points["kind"][~at_one]) == {"branch_point"}
    assert set(points["multiplicity"][~at_one]) == {2}
    assert (diagram.branches["kind"] == "line_of_equilibria").sum() == 2
    stable = [(diagram.at(a)["stability"] == "stable").sum() for a in (0.5, 0.9, 1.1, 1.5)]
    assert stable == [1, 1, 2, 4]


def _lotka_volterra(t, y, p):
    return y * (p.r + p.A @ (y / p.units))


def _feasible_ranges(r, A, low, high):
    """The values of r[0] at which each community's linear equations have a positive solution."""
    for size in range(len(r) + 1):
        for members in map(list, combinations(range(len(r)), size)):
            sides = np.column_stack([[0, *r[1:]], np.eye(len(r))[0]])[members]
            level, slope = -np.linalg.solve(A[np.ix_(members, members)], sides).T
            if (level[slope == 0] > 0).all():
                first = max([low, *(-level[slope > 0] / slope[slope > 0])])
                last = min([high, *(-level[slope < 0] / slope[slope < 0])])
                if first < last:
                    yield first, last


@pytest.mark.parametrize("seed", range(5))
def test_every_branch_of_a_random_badly_scaled_community(seed):
    random = np.random.default_rng(seed)
    r, A = random.normal(size=4), random.normal(size=(4, 4)) - np.eye(4)
    params = {"r": r, "A": A, "units": 10 ** random.uniform(-7, 9, 4)}
    model = sweep.Model(_lotka_volterra, list("abcd"), params, nonnegative=True)
    diagram = sweep.continuation(model, "r[0]", (-2, 2), cycles=False)
    ranges = np.array(list(_feasible_ranges(r, A, -2, 2)))
    assert len(diagram.branches) == len(ranges)
    assert_allclose(values(diagram, "branch_point"), np.sort(ranges[abs(ranges) < 2]), atol=1e-9)
    assert set(diagram.points["kind"]) <= {"branch_point", "hopf"}


def test_a_species_that_exists_only_in_a_sliver_of_the_span_is_no_line():
    params = {"r": [0, 1, -1, -1], "A": -np.diag([1e-4, 1, 1, 1]), "units": [1e9, 1, 1, 1]}
    model = sweep.Model(_lotka_volterra, list("abcd"), params, nonnegative=True)
    diagram = sweep.continuation(model, "r[0]", (-2, 1e-4), cycles=False)
    assert list(diagram.points["kind"]) == ["branch_point"] * 2
    assert_allclose(diagram.at(1e-4)["a"].max(), 1e9)


def test_a_conserved_total_comes_from_the_start():
    def epidemic(t, y, p):
        infected = p.beta * y[0] * y[1] / y.sum()
        return [0.01 * y[2] - infected, infected - 0.1 * y[1], 0.1 * y[1] - 0.01 * y[2]]

    model = sweep.Model(epidemic, list("SIR"), {"beta": 1}, nonnegative=True)
    diagram = sweep.continuation(model, "beta", (0.01, 1), [1e6 - 10, 10, 0])
    assert_allclose(values(diagram), [0.1], atol=1e-10)
    endemic = diagram.at(1).query("stability == 'stable'")[list("SIR")]
    assert_allclose(endemic, [[1e5, 9e5 / 11, 9e6 / 11]])
    with pytest.raises(sweep.errors.InputError, match="conserves a total of S, I, R"):
        sweep.continuation(model, "beta", (0.01, 1))
    with pytest.raises(sweep.errors.InputError, match="starts differ"):
        sweep.continuation(model, "beta", (0.01, 1), {"a": [1, 1, 0], "b": [2, 1, 0]})


def test_folds_at_corners():
    model = sweep.Model(lambda t, y, p: p.a - y + 2 * jnp.clip(y, -0.2, 0.2), ["u"], {"a": 0})
    diagram = sweep.continuation(model, "a", (-1, 1))
    assert_allclose(values(diagram, "fold"), [-0.2, 0.2], atol=1e-8)
    assert len(diagram.points) == 2 and len(diagram.branches) == 1


def test_equations_that_are_undefined_below_zero():
    def theta_logistic(t, y, p):
        return y * (1 - jnp.sqrt(y)) - p.h * y

    model = sweep.Model(theta_logistic, ["N"], {"h": 0}, nonnegative=True)
    diagram = sweep.continuation(model, "h", (0, 2))
    assert_allclose(values(diagram), [1], atol=1e-9)
    assert "N reaches zero" in set(diagram.branches["last"])


def test_an_angle_is_followed_once_around():
    model = sweep.Model(lambda t, y, p: p.w - jnp.sin(y), ["theta"], {"w": 0})
    # Beyond the folds the angle winds round, and such cycles are not followed.
    with pytest.warns(sweep.errors.SweepWarning, match="cycles that a sweep finds"):
        diagram = sweep.continuation(model, "w", (-2, 2))
    assert_allclose(values(diagram), [-1, 1], atol=1e-10)
    assert list(diagram.branches["last"]) == ["closes on itself"]


def test_bratu_fold():
    local = sweep.Model(lambda t, y, p: p.k * jnp.exp(y), ["u"], {"k": 1})
    model = sweep.disperse(local, cells=100, D=1, boundary="absorbing")
    root = brentq(lambda s: s * np.tanh(s) - 1, 0.5, 2)
    diagram = sweep.continuation(model, "k", (0.5, 4))
    assert_allclose(values(diagram), [8 / np.sinh(root) ** 2], rtol=2e-4)


def test_what_is_left_out_is_said():
    model = polynomial({(1, 1): 1, (2, 0): -1})
    with pytest.warns(sweep.errors.SweepWarning, match="more than max_branches=1"):
        assert len(sweep.continuation(model, "a", (-1, 1), max_branches=1).branches) == 1
    with pytest.warns(sweep.errors.SweepWarning, match="no isolated equilibrium"):
        assert sweep.continuation(polynomial({(0, 0): 1}), "a", (-1, 1)).points.empty
    model = sweep.Model(lambda t, y, p: jnp.where(p.a < 0.3, 1, 2) - y, ["u"], {"a": 0})
    with pytest.warns(sweep.errors.SweepWarning, match="ends early at a = 0.3"):
        assert not sweep.continuation(model, "a", (0, 1)).branches["complete"].any()


def test_a_trickle_of_immigrants_removes_the_branch_point():
    model = polynomial({(0, 0): 1e-12, (1, 1): 1, (2, 0): -1}, nonnegative=True)
    diagram = sweep.continuation(model, "a", (-1, 1))
    assert diagram.points.empty and len(diagram.branches) == 1
    assert_allclose(diagram.at(-1)["y"], [1e-12], rtol=1e-6)


def test_a_span_may_begin_where_the_model_is_undefined():
    model = sweep.Model(lambda t, y, p: y * (1 - y / p.K), ["N"], {"K": 1}, nonnegative=True)
    samples = sweep.continuation(model, "K", (0, 10)).samples
    assert samples["value"].between(0, 10).all()
    assert_allclose(samples.groupby("branch")["value"].min(), [0, 0], atol=1e-5)


def test_stability_that_jumps_at_a_corner():
    def rhs(t, y, p):
        u, v = y - jnp.array([p.a - 0.3, 0])
        growth = jnp.where(y[0] > 0, 0.5, -0.5)
        return [growth * u - v, growth * v + u]

    diagram = sweep.continuation(
        sweep.Model(rhs, ["u", "v"], {"a": 0}), "a", (0, 1), cycles=False, **BRIEF_SWEEP
    )
    assert list(diagram.points["kind"]) == ["nonsmooth"]
    assert_allclose(values(diagram), [0.3], atol=1e-8)
    assert [diagram.at(a)["unstable_modes"].item() for a in (0, 1)] == [0, 2]
