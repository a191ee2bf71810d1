"""Limit cycles against closed forms, published values and SciPy's integrators."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import sweep
from support.diagrams import BRIEF_SWEEP, predator_prey, radial, values
from sweep.bifurcation.cycles.floquet import of_product

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def cycles(diagram):
    numbers = diagram.branches.query("kind == 'cycle'").index
    return [diagram.branch(number) for number in numbers]


def test_predator_prey_points():
    points = predator_prey().points
    assert list(points["kind"]) == ["hopf", "branch_point"]
    assert_allclose(points["value"], [0.269049, 0.712566], atol=5e-7)
    assert points["criticality"][0] == "supercritical"


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (0.0, [30.83429, 2.32649e-5, 30.8765, 0.479979, 46.2086]),
        (0.1, [20.06464, 0.0217264, 23.9982, 0.961986, 32.8908]),
        (0.2, [14.99943, 0.620365, 16.1536, 2.20995, 20.1923]),
    ],
)
def test_predator_prey_cycles(x, expected):
    """The values are from SciPy's DOP853 at tight tolerances."""
    found = predator_prey().at(x).query("kind == 'cycle' and stability == 'stable' and exact")
    assert_allclose(found[["period", "N_min", "N_max", "P_min", "P_max"]], [expected], rtol=3e-6)


def test_fold_of_cycles_with_radii_and_multipliers():
    diagram = sweep.continuation(radial(b=1, d=-1), "a", (-1, 1))
    assert list(diagram.points["kind"]) == ["cycle_fold", "hopf"]
    assert_allclose(values(diagram), [-0.25, 0], atol=1e-7)
    (branch,) = cycles(diagram)
    square = branch.maximum.values[:, 0] ** 2
    assert_allclose(square**2 - square, branch.value, atol=1e-6)
    assert_allclose(branch.period, np.pi, rtol=1e-8)
    exponent = 2 * square - 4 * square**2
    assert_allclose(np.log(branch.multiplier_real[:, 0]), np.pi * exponent, atol=1e-5)
    regular = ~branch.special.values
    assert_allclose(branch.unstable_modes[regular], exponent[regular] > 0)


def test_a_tiny_bubble_is_one_branch_between_two_hopf_points():
    diagram = sweep.continuation(radial((1e-5 - 0.09, 0.6, -1)), "a", (-1, 1))
    assert_allclose(values(diagram), 0.3 + np.array([-1, 1]) * 1e-5**0.5, atol=1e-9)
    (branch,) = cycles(diagram)
    assert_allclose(np.sort(branch.value[[0, -1]]), values(diagram))


def test_an_isola_of_cycles_has_no_hopf_point():
    diagram = sweep.continuation(radial((-0.75, 0, -1), b=2, d=-1), "a", (-1, 1))
    assert list(diagram.points["kind"]) == ["cycle_fold"] * 2
    assert_allclose(values(diagram), [-0.5, 0.5], atol=1e-7)
    assert len(cycles(diagram)) == 1


def _riding(t, y, p):
    """The unit circle, of period 2π, carries a plane that turns, and a very stiff variable."""
    u, v, x, z, stiff = y
    pull, fade = 1 - u * u - v * v, p.a - x * x - z * z
    return [
        pull * u - v,
        pull * v + u,
        fade * x - p.turn * z + p.split * (u * x + v * z - x),
        fade * z + p.turn * x + p.split * (v * x - u * z - z),
        1e7 * (u - stiff),
    ]


@pytest.mark.parametrize(
    ("kind", "params", "multipliers"),
    [
        ("torus", {"turn": 0.3, "split": 0}, np.exp(2 * np.pi * (-0.1 + np.array([0.3j, -0.3j])))),
        (
            "period_doubling",
            {"turn": 0.5, "split": 0.2},
            -np.exp(-2 * np.pi * np.array([0.1, 0.5])),
        ),
    ],
)
def test_multipliers_of_a_stiff_cycle(kind, params, multipliers):
    model = sweep.Model(_riding, list("uvxzs"), {"a": 0, **params})
    diagram = sweep.continuation(model, "a", (-0.1, 0.04), [1, 0, 0, 0, 1])
    points = diagram.points.query("period > 6 and kind != 'hopf'")
    assert list(points["kind"]) == [kind]
    assert_allclose(points["value"], 0, atol=1e-7)
    (first,) = (
        each.isel(sample=each.value.values.argmin())
        for each in cycles(diagram)
        if each.value.min() == -0.1
    )
    found = (first.multiplier_real + 1j * first.multiplier_imag).values[:4]
    assert_allclose(found, [*multipliers, np.exp(-4 * np.pi), 0], atol=1e-6)
    if kind == "period_doubling":
        assert_allclose(diagram.at(0.04)["period"].max(), 4 * np.pi, rtol=1e-7)
        # The doubled cycles reach back to the doubling, and are stable from there on.
        just_past = diagram.at(1e-6).query("period > 12")
        assert list(just_past["stability"]) == ["stable"]


def test_lorenz():
    def lorenz(t, y, p):
        return [10 * (y[1] - y[0]), y[0] * (p.rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    diagram = sweep.continuation(
        sweep.Model(lorenz, list("xyz"), {"rho": 0}), "rho", (0, 30), **BRIEF_SWEEP
    )
    assert list(diagram.points["kind"]) == ["branch_point", "hopf", "hopf"]
    assert_allclose(values(diagram), [1, 470 / 19, 470 / 19], atol=1e-9)
    assert set(diagram.points["criticality"][1:]) == {"subcritical"}
    ends = diagram.branches.query("kind == 'cycle'")
    assert ends["last"].str.contains("homoclinic").all()
    assert_allclose(ends["last_value"], [13.926] * 2, atol=1e-3)  # Sparrow 1982
    for branch in cycles(diagram):
        assert (branch.unstable_modes[1:] == 1).all()
        # Volumes shrink at a constant rate, which fixes the product of the multipliers.
        short = branch.isel(sample=branch.period < 1.2)
        product = short.multiplier_real[:, 0] * short.multiplier_real[:, 1]
        assert_allclose(np.log(product), -41 / 3 * short.period, rtol=1e-5)


def test_a_fold_together_with_a_hopf_point_and_a_doubling_in_rossler():
    def rossler(t, y, p):
        return [-y[1] - y[2], y[0] + 0.2 * y[1], 0.2 + y[2] * (y[0] - p.c)]

    diagram = sweep.continuation(sweep.Model(rossler, list("xyz"), {"c": 0}), "c", (0.3, 3))
    assert list(diagram.points["kind"]) == ["fold", "hopf", "period_doubling"]
    assert_allclose(values(diagram)[:2], 0.4, atol=1e-9)
    at = diagram.dataset.isel(sample=diagram.points["sample"][2])
    c = float(at.value)

    def with_tangents(t, w):
        jacobian = np.array([[0, -1, -1], [1, 0.2, 0], [w[2], 0, w[0] - c]])
        slope = [-w[1] - w[2], w[0] + 0.2 * w[1], 0.2 + w[2] * (w[0] - c)]
        return np.append(slope, jacobian @ w[3:].reshape(3, 3))

    start = np.append(at.state, np.eye(3))
    end = solve_ivp(with_tangents, (0, float(at.period)), start, "DOP853", rtol=1e-11, atol=1e-11)
    assert_allclose(end.y[:3, -1], at.state, atol=1e-6)
    assert_allclose(np.linalg.eigvals(end.y[3:, -1].reshape(3, 3)).real.min(), -1, atol=1e-6)


def test_a_species_invades_a_cycle():
    def rhs(t, y, p):
        u, v = jnp.log(y[:2])
        pull = 1 - u * u - v * v
        return y * jnp.array([pull * u - v, pull * v + u, p.a + 3 * u * u - y[2]])

    model = sweep.Model(rhs, list("UVW"), {"a": 0}, nonnegative=True)
    diagram = sweep.continuation(model, "a", (-2, -1), [2, 1, 1])
    assert list(diagram.points["kind"]) == ["cycle_branch_point"]
    assert_allclose(values(diagram), [-1.5], atol=1e-7)
    found = diagram.at(-1).query("kind == 'cycle'").sort_values("W")
    assert_allclose(found["W"], [0, 0.5], atol=1e-7)
    assert list(found["stability"]) == ["unstable", "stable"]


def test_a_trough_far_below_any_tolerance():
    diagram = sweep.continuation(sweep.models.predator_prey(x=0), "c", (0.002, 0.05))
    (cycle,) = cycles(diagram)
    at = cycle.isel(sample=cycle.value.values.argmin())

    def logs(t, z):
        prey, predator = np.exp(z)
        rate = 0.1 / (1 + 0.04 * prey)
        return [1 - 0.002 * prey - rate * predator, rate * prey - 0.2]

    span, start = (0, float(at.period)), np.log(at.state.values)
    path = solve_ivp(
        logs, span, start, "DOP853", rtol=1e-11, events=lambda t, z: logs(t, z)[0], atol=1e-11
    )
    assert_allclose(path.y[:, -1], start, atol=1e-4)
    assert at.minimum[0] < 1e-50
    assert_allclose(np.log(at.minimum[0]), path.y_events[0][:, 0].min(), atol=1e-4)


def test_canards_of_fitzhugh_nagumo_have_one_fold_each():
    def rhs(t, y, p):
        return [y[0] - y[0] ** 3 / 3 - y[1] + p.I, 0.08 * (y[0] + 0.7 - 0.8 * y[1])]

    diagram = sweep.continuation(sweep.Model(rhs, ["v", "w"], {"I": 0}), "I", (0, 2), **BRIEF_SWEEP)
    assert list(diagram.points["kind"]) == ["cycle_fold", "hopf", "hopf", "cycle_fold"]
    v = (1 - 0.064) ** 0.5
    assert_allclose(values(diagram)[2], (v + 0.7) / 0.8 - v + v**3 / 3, atol=1e-9)
    # The model is symmetric about I = 7/8.
    assert_allclose(values(diagram) + values(diagram)[::-1], 1.75, atol=1e-7)
    assert len(cycles(diagram)) == 1


def test_a_multiplier_near_one_survives_beside_a_huge_one():
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 3, 3)))[0]
    logs = np.array([2.0, 1e-3, -1.0])
    factors = np.roll(turns, -1, axis=0) * np.exp(logs) @ turns.swapaxes(1, 2)
    assert_allclose(of_product(factors), 60 * logs, atol=1e-8)


def test_every_turn_of_the_hodgkin_huxley_cycles_is_a_fold():
    """At the third, a multiplier darts from far above 1 to far below -1 within one step."""

    def rhs(t, y, p):
        V, m, h, n = y
        opening = jnp.array([(V + 40) / 10, (V + 55) / 10])
        open_m, open_n = opening / (1 - jnp.exp(-opening))
        return [
            p.I - 120 * m**3 * h * (V - 50) - 36 * n**4 * (V + 77) - 0.3 * (V + 54.387),
            open_m * (1 - m) - 4 * jnp.exp(-(V + 65) / 18) * m,
            0.07 * jnp.exp(-(V + 65) / 20) * (1 - h) - h / (1 + jnp.exp(-(V + 35) / 10)),
            0.1 * open_n * (1 - n) - 0.125 * jnp.exp(-(V + 65) / 80) * n,
        ]

    model = sweep.Model(rhs, list("Vmhn"), {"I": 0})
    diagram = sweep.continuation(model, "I", (5, 10), doublings=0, **BRIEF_SWEEP)
    (branch,) = cycles(diagram)
    slopes = np.diff(branch.value)
    turns = branch.value.values[1:-1][slopes[1:] * slopes[:-1] < 0]
    assert len(turns) == 3
    assert_allclose(values(diagram, "cycle_fold"), np.sort(turns), atol=1e-6)
    assert set(diagram.points["kind"]) == {"cycle_fold", "period_doubling", "hopf"}


def _circuit(t, state, p):
    x, y, z = state
    cubic = 0.933578 * (y - x) ** 3
    charge = (-(0.5 + p.nu) * x + 0.5 * y - 0.328578 * x**3 + cubic) / 0.6
    return [charge, 0.5 * x + 0.1 * y - z - cubic, y]


def test_folds_where_a_multiplier_darts_and_the_work_that_is_left(capsys):
    """AUTO's demo tor, which has branches without end. The values are AUTO's."""
    model = sweep.Model(_circuit, list("xyz"), {"nu": -0.9})
    with pytest.warns(sweep.errors.SweepWarning, match="raise effort"):
        diagram = sweep.continuation(
            model, "nu", (-0.9, -0.55), effort=0.07, progress=True, **BRIEF_SWEEP
        )
    assert "evaluations allowed for cycles (100%)" in capsys.readouterr().err
    assert not diagram.branches["complete"].all()
    assert any("not followed" in gap for gap in diagram.gaps)
    number = diagram.branches.query("first == 'is born at a Hopf point'").index[0]
    points = diagram.points.query(f"branch == {number} and period < 45").sort_values("period")
    folds = points.query("kind == 'cycle_fold'")["value"]
    assert_allclose(folds[2:], [-0.787590311, -0.799899174], atol=1e-7)
    # A symmetric cycle loses its symmetry beside each of its folds.
    assert len(folds) == (points["kind"] == "cycle_branch_point").sum() == 4
