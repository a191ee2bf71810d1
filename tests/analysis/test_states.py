import numpy as np
import pandas as pd
import pytest

import sweep
from support import competition
from support.communities import allee, cusp, pair, rivals, two_consumers, users_competition
from sweep.analysis import attractors, basins, equilibria, phase_portrait
from sweep.errors import InputError, SweepWarning
from sweep_kernels.outcomes import Stability

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

FOLD = 2 / 3**1.5


def test_attractors_are_the_stable_equilibria_of_the_oracle():
    alpha = np.array([0.3, 0.77, 1.1, 1.6])
    ds = attractors(users_competition(), {"alpha": alpha})
    exact = competition.clear_equilibria(0.5, alpha)
    assert ds["count"].values.tolist() == exact.stable.sum(axis=1).tolist() == [1, 1, 2, 4]
    assert ds["attractor"].values.tolist() == ["N1", "N2", "N3", "N4", "N1+N3", "N1+N2+N3+N4"]
    assert exact.distance(ds["state"].values)[ds["exists"].values].max() < 1e-9
    np.testing.assert_allclose(ds["fraction"].sum("attractor"), 1)


def test_a_line_of_equilibria_is_one_attractor():
    ds = attractors(users_competition(), {"alpha": [1.0]})
    assert ds["attractor"].values.tolist() == ["N1+N3 neutral"]


def test_basin_fractions_and_their_intervals():
    x = np.linspace(0.1, 0.9, 9)
    ds = attractors(allee(), {"x": x}, bounds=(0, 2), samples=256).sel(attractor="none")
    exact = (1 - np.sqrt(1 - x)) / 2
    np.testing.assert_allclose(ds["fraction"], exact, atol=1 / 256)
    assert ((ds["fraction_low"] < exact) & (exact < ds["fraction_high"])).all()
    width = 2 * 1.96 * np.sqrt(exact * (1 - exact) / 256)
    np.testing.assert_allclose(ds["fraction_high"] - ds["fraction_low"], width, rtol=0.12)


def test_the_seed_fixes_the_starts():
    def fractions(seed):
        over = {"x": np.linspace(0.1, 0.9, 9)}
        return attractors(allee(), over, samples=8, seed=seed)["fraction"]

    assert fractions(1).equals(fractions(1))
    assert not fractions(1).equals(fractions(2))


@pytest.mark.parametrize("as_table", [False, True])
def test_the_branches_of_a_hysteresis_loop_keep_their_labels(as_table):
    x = np.random.default_rng(0).permutation(np.linspace(-1, 1, 20))
    over = {"x": x, "a": [1.0]}
    ds = attractors(cusp(), pd.DataFrame({"x": x, "a": 1.0}) if as_table else over).squeeze()
    assert ds["attractor"].values.tolist() == ["steady (1)", "steady (2)"]
    assert (ds["exists"].values == np.column_stack([x < FOLD, x > -FOLD])).all()
    u = ds["state"].sel(species="u")
    assert u[:, 0].max() < 0 < u[:, 1].min()


def test_branches_that_join_round_a_cusp_never_share_a_label_at_a_point():
    x, a = np.linspace(-1, 1, 14), np.linspace(-1, 2, 12)
    ds = attractors(cusp(), {"x": x, "a": a}, samples=8)
    exact = 1 + (4 * a**3 > 27 * x[:, None] ** 2)
    assert (ds["count"] == exact).all()
    assert (ds["exists"].sum("attractor") == exact).all()
    assert ds.sizes["attractor"] == 2


def test_a_cycle_that_could_be_invaded_is_no_attractor():
    ds = attractors(two_consumers(), {"x": [0.1]}, initial=[10, 5, 0], samples=4).squeeze("x")
    assert ds["holds"].values.tolist() == [[True, True, True]]


def test_starts_that_diverge_or_do_not_settle_are_counted():
    runaway = pair(r=[-1, -1], a=1)  # N' = N (N - 1)
    ds = attractors(runaway, {"x": [0]}, bounds=(0, 4))
    assert (ds["diverged"].item(), ds["fraction"].item()) == (0.75, 0.25)
    with pytest.warns(SweepWarning, match="in doubt"):
        ds = attractors(rivals(), {"x": [0]}, t_max=1e-3)
    assert (ds["unresolved"].item(), ds["count"].item()) == (1, 0)


def test_conservative_orbits_are_not_passed_off_as_attractors():
    with pytest.warns(SweepWarning, match="orbit of their own"):
        attractors(pair(a=0, e=0, c=[-1, 1]), {"x": [0]}, bounds=(0.5, 3), samples=16)


def test_a_basin_map_with_its_separatrix():
    values = np.linspace(0, 1, 9)
    ds = basins(rivals(), {"N": values, "P": values}, over={"x": [0]}).squeeze("x")
    assert ds["attractor"].values.tolist() == ["N", "P"]
    exact = np.select([values[:, None] > values, values[:, None] < values], [0, 1], -3)
    # Rounding decides the starts that lie exactly on the separatrix.
    off = ~np.eye(9, dtype=bool)
    assert (ds["basin"].values == exact)[off].all()
    assert ds["basin"][0, 0] == -3


def test_equilibria_match_the_subset_oracle():
    alpha = np.array([0.3, 0.77, 1.13, 1.6])
    ds = equilibria(users_competition(), {"alpha": alpha}, params={"x": 0.47})
    exact = competition.clear_equilibria(0.47, alpha)
    assert ds["count"].values.tolist() == exact.feasible.sum(axis=1).tolist()
    for i, count in enumerate(ds["count"].values):
        found = ds.isel(alpha=i, equilibrium=slice(count))
        subset = (found["state"].values > 0) @ 2 ** np.arange(4)
        np.testing.assert_allclose(found["state"], exact.states[i, subset], atol=1e-11)
        np.testing.assert_allclose(found["eigenvalue_real"][:, 0], exact.leading[i, subset])
        assert ((found["stability"] == Stability.stable) == exact.stable[i, subset]).all()


@pytest.mark.parametrize(
    ("model", "states", "kinds"),
    [
        (allee().replace(params={"x": 0.75}), [0, 0.5, 1.5], "stable node, saddle, stable node"),
        (allee().replace(params={"x": 1}), [0, 1], "stable node, degenerate"),
        (allee().replace(params={"x": 0}), [0, 2], "degenerate, stable node"),
        (pair(a=0, e=0, c=[-1, 1]), [0, 1], "saddle, centre"),
        (pair(r=[0, -1], inflow=4), [2], "stable node"),
        (pair(r=[1e3, -1e-6], a=-1e-2), [0, 1e5], "saddle, stable node"),
        (cusp(), [-1, 0, 1], "stable node, saddle, stable node"),
        (cusp(a=0), [0], "degenerate"),
    ],
)
def test_kinds_of_equilibria(model, states, kinds):
    ds = equilibria(model, bounds=(0 if model.nonnegative else -2, 2 * max(*states, 1)))
    assert ds["kind"].values.tolist() == kinds.split(", ")
    np.testing.assert_allclose(ds["state"][:, 0], states, atol=1e-5, rtol=1e-9)


def test_lorenz_has_one_equilibrium_at_its_pitchfork():
    def lorenz(t, y, p):
        return [10 * (y[1] - y[0]), y[0] * (p.rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    model = sweep.Model(lorenz, ["x", "y", "z"], {"rho": 28})
    ds = equilibria(model, {"rho": [0.5, 1, 24.7, 24.8]}, bounds=(-60, 60))
    assert ds["count"].values.tolist() == [1, 1, 3, 3]
    assert ds["kind"][:, 0].values.tolist() == [
        "stable node",
        "degenerate",
        "stable focus",
        "saddle",
    ]
    side = np.sqrt(8 / 3 * 23.7)
    np.testing.assert_allclose(ds["state"][2, 2], [side, side, 23.7])


def test_a_continuum_is_listed_once():
    ds = equilibria(pair(r=[1, 1], c=[-1, -1]), bounds=(0, 2))
    inside = ds.isel(equilibrium=(ds["state"] > 0).all("species"))
    assert inside["kind"].values.tolist() == ["continuum"]
    assert inside["stability"] == Stability.neutral
    assert inside["state"].sum() == pytest.approx(1)


def test_bounds_leave_equilibria_out():
    ds = equilibria(cusp(), bounds={"u": (0.5, 2), "v": (-1, 1)})
    np.testing.assert_allclose(ds["state"], [[1, 0]], atol=1e-12)
    assert equilibria(cusp(), bounds=(5, 6))["count"] == 0


def test_isoclines_of_predator_and_prey():
    bounds = {"N": (0, 50), "P": (0, 20)}
    ds = phase_portrait(two_consumers(), "N", "P", at={"Z": 0}, bounds=bounds, initial=[30, 2])
    n, q = ds["isocline"].sel(species="N").dropna("vertex").values.T
    np.testing.assert_allclose(q, (0.9 - 0.02 * n) * (1 + 0.04 * n) / 0.1, atol=1e-8)
    assert (n.min(), n.max()) == pytest.approx((0, 45))
    break_even = 0.3 / (0.1 - 0.04 * 0.3)
    np.testing.assert_allclose(
        ds["isocline"].sel(species="P", axis="N").dropna("vertex"), break_even
    )
    assert ds["kind"].values.tolist() == ["saddle", "saddle", "unstable focus"]
    flow = ds["flow"].sel(horizontal=25, vertical=10)
    np.testing.assert_allclose(flow, [25 * 0.4 - 12.5, 10 * (1.25 - 0.3)])
    # The reference cycle at x = 0.1 reaches N = 23.9982.
    late = ds["trajectory"].sel(species="N").isel(time=slice(-1500, None))
    assert late.max() == pytest.approx(23.9982, rel=1e-3)


def test_a_pole_is_no_isocline():
    ds = phase_portrait(pair(h=-0.77, c=[0, 1], e=0), bounds=(0, 2))
    # -1 + N / (1 - 0.77 N) changes sign at its root and again at its pole.
    np.testing.assert_allclose(ds["isocline"].sel(species="P", axis="N").dropna("vertex"), 1 / 1.77)


FORCED = sweep.Model(lambda t, y, p: t - y, ["u", "v"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: equilibria(FORCED), "depend on t"),
        (lambda: phase_portrait(FORCED), "depend on t"),
        (lambda: phase_portrait(sweep.disperse(pair(), D=1)), "without dispersal"),
        (lambda: phase_portrait(two_consumers()), r"at=\{'Z': 0.0\}"),
        (lambda: phase_portrait(pair(), "N", "N"), "two different"),
        (lambda: basins(pair(), {"N": [1]}), "two species"),
        (lambda: basins(pair(), {"N": [1], "P": [-1]}), "below zero"),
        (lambda: basins(two_consumers(), {"N": [1], "P": [1]}, at={"Z": -1}), "negative"),
        (lambda: attractors(pair(), samples=0), "at least 1"),
        (lambda: attractors(pair(), bounds={"Q": (0, 1)}), "Unknown species"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_skipped_point_has_no_basin():
    plane = {"N": [0.1, 0.9], "P": [0.5]}
    with pytest.warns(SweepWarning, match="skipped"):
        ds = basins(rivals(), plane, over=pd.DataFrame({"x": [0, np.nan]}))
    assert ds["attractor"].values[ds["basin"].values[0].ravel()].tolist() == ["P", "N"]
    assert (ds["basin"].values[1] == -1).all()


def test_a_predator_counted_in_tiny_units_stays_on_its_cycle():
    # With K = 4 the equilibrium N = 1 lies left of the hump at 1.5, so the two cycle together.
    model = sweep.Model.from_equations(
        ["N' = N*(1 - N/4 - P/unit/(1 + N))", "P' = P*(N/(1 + N) - 0.5)"],
        {"unit": 1},
        nonnegative=True,
    )
    usual, tiny = (attractors(model, params={"unit": u}, samples=4) for u in (1, 1e-12))
    assert tiny["attractor"].values.tolist() == ["N+P cycle"]
    np.testing.assert_allclose(tiny["maximum"], usual["maximum"] * [1, 1e-12], rtol=1e-5)


def test_an_empty_habitat_that_could_be_invaded_is_no_attractor_of_a_forced_model():
    # The mean growth rate when rare is r.
    model = sweep.Model.from_equations("N' = N*(r + sin(t) - N)", {"r": 1}, nonnegative=True)
    ds = attractors(model, {"r": [-0.5, 0.5]}, initial=[0], bounds=(0, 2), samples=2)
    assert ds["attractor"].values.tolist() == ["none", "N cycle"]
    assert ds["exists"].values.tolist() == [[True, False], [False, True]]
