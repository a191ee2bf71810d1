"""Counters, conserved totals, simplices and infinite slopes."""

import numpy as np
import pytest

import sweep
from support.figures import legend_texts
from sweep import analysis
from sweep_kernels.outcomes import Outcome, Stability

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def abundances(text):
    return sweep.Model.from_equations(text, nonnegative=True)


SIRS = "S' = w*R - b*S*I; I' = b*S*I - g*I; R' = g*I - w*R; b=3; g=1; w=0.1; "
STARTS = "S(0)=0.99; I(0)=0.01; R(0)=0"


@pytest.mark.parametrize("nonnegative", [True, False])
def test_counters_block_no_verdict(nonnegative):
    model = sweep.Model.from_equations(
        """S' = mu - b*S*I - mu*S; I' = b*S*I - (g+mu)*I; cases' = b*S*I; cost' = cases; clock' = 1
        mu=0.02; b=3; g=1; S(0)=0.9; I(0)=0.1; cases(0)=0; cost(0)=0; clock(0)=0""",
        nonnegative=nonnegative,
    )
    ds = sweep.run(model).squeeze()
    assert (ds.outcome, ds.stability, ds.zero_modes) == (Outcome.steady, Stability.stable, 3)
    np.testing.assert_allclose(ds.state, [0.34, 0.02 * 0.66 / 1.02, np.nan, np.nan, np.nan])
    assert ds.present.all()


def test_a_counter_that_stops_has_its_final_value():
    model = abundances("C' = -k*C; area' = C; k=1; C(0)=5; area(0)=0")
    ds = sweep.run(model, {"k": [1e-3, 1, 1e3]}).squeeze()
    np.testing.assert_allclose(ds.state.sel(species="area"), 5 / ds.k, rtol=1e-5)
    assert (ds.stability == Stability.stable).all()


def test_a_counter_does_not_hide_a_cycle():
    model = sweep.Model.from_equations(
        "u' = u - v - u*r; v' = u + v - v*r; r = u^2 + v^2; work' = r; u(0)=0.5; v(0)=0; work(0)=0"
    )
    assert sweep.run(model).period.item() == pytest.approx(2 * np.pi, rel=1e-5)


def test_an_epidemic_has_one_zero_mode_and_is_not_drawn_as_neutral():
    ds = sweep.run(abundances(SIRS + STARTS), {"b": [0.5, 2, 3], "w": [0.1, 0.2]})
    assert (ds.zero_modes == 1).all()
    assert legend_texts(sweep.plot.summary(ds)) == ["S alone", "coexistence: S + I + R"]


def test_states_within_a_total_stay_apart_when_its_weights_are_swept(tmp_path):
    # A + B / m is conserved. Where it is 1, A rests at 0.2 or at 0.8.
    model = abundances(
        "f = (A - 0.2*T)*(A - 0.5*T)*(A - 0.8*T); T = A + B/m; A' = -f; B' = m*f; m=1"
    )

    def attractors(*starts, **options):
        initial = {str(each): lambda p, each=each: [each[0], each[1] * p.m] for each in starts}
        ds = sweep.run(model, {"m": [1e-3, 1, 50]}, initial, **options)
        return analysis.region_table(analysis.regions(ds))["attractors"].tolist()

    assert attractors((0.3, 0.7), (0.7, 0.3), store=tmp_path / "s.zarr") == [2]
    assert attractors((0.3, 0.7), (0.6, 1.4)) == [1]


def test_a_total_has_its_rarest_member():
    ds = analysis.equilibria(abundances(SIRS + "S(0)=1; I(0)=1e-15; R(0)=0"))
    np.testing.assert_allclose(ds["state"], [[1, 0, 0], [1 / 3, 2 / 33, 20 / 33]])


def test_a_line_that_no_total_explains_stays_neutral():
    twins = abundances("A' = A*(r - A - B); B' = B*(r - A - B); r=1; A(0)=0.1; B(0)=0.2")
    ds = sweep.run(twins, {"r": [1, 2]})
    assert (ds.stability == Stability.neutral).all()
    assert not ds.zero_modes.any()


def test_sensitivity_is_taken_within_the_total():
    # A = N back / (on + back), and B = m (N - A).
    model = abundances(
        "A' = back*B/m - on*A; B' = m*on*A - back*B; on=1; back=3; m=2; N=8; A(0)=N; B(0)=0"
    )
    found = analysis.sensitivity(model, parameters=["on", "back", "m", "N"]).derivative.squeeze()
    expected = [[-1.5, 3], [0.5, -1], [0, 2], [0.75, 0.5]]
    np.testing.assert_allclose(found.transpose("parameter", "species"), expected, atol=1e-6)


@pytest.mark.parametrize("nonnegative", [True, False])
def test_frequencies_stay_on_their_simplex(nonnegative):
    # Hawks and doves (Maynard Smith & Price 1973). The same amount on each payoff changes nothing.
    model = sweep.Model.from_equations(
        """fH = base + H*(V - C)/2 + D*V; fD = base + D*V/2; f = H*fH + D*fD
        H' = H*(fH - f); D' = D*(fD - f); V=1; C=4; base=0; H(0)=0.7; D(0)=0.3""",
        nonnegative=nonnegative,
    )
    over = {"base": [-20, -1, 0, 5]}
    ds = sweep.run(model, over).squeeze()
    np.testing.assert_allclose(ds.state, [[0.25, 0.75]] * 4)
    assert (ds.stability == Stability.stable).all()
    later = sweep.simulate(model, over, times=[300]).squeeze()
    np.testing.assert_allclose(later.state, [[0.25, 0.75]] * 4, rtol=1e-4)


def test_a_start_off_the_simplex_is_not_moved_to_it():
    model = abundances("f = -C - 2*D; C' = C*(-1 - f); D' = D*(-2 - f)")
    ds = sweep.run(model, initial={"on": [0.5, 0.5], "off": [0.2, 0.2]})
    np.testing.assert_allclose(ds.state, [[1, 0], [0, 0]])


def test_an_infinite_slope_at_zero_leaves_a_state_stable():
    model = abundances("D' = -D; R' = 1 - D^n/(1+D^n) - 2*R; n=0.7; D(0)=10; R(0)=1")
    over = {"n": [0.2, 0.7, 1, 1.5]}
    ds = sweep.run(model, over).squeeze()
    assert (ds.stability == Stability.stable).all()
    np.testing.assert_allclose(ds.eigenvalue_real, [[-1, -2]] * 4)
    assert (analysis.equilibria(model, over)["stability"] == Stability.stable).all()


def test_a_simplex_may_have_any_weights_and_any_total():
    model = abundances(
        """f = -(C/u + 2*D)/N; C' = C*(-1 - f); D' = D*(-2 - f)
        u=1e-9; N=1; C(0)=0.3*N*u; D(0)=0.7*N"""
    )
    ds = sweep.run(model, {"N": np.geomspace(1e-6, 1e6, 20)}).squeeze()
    np.testing.assert_allclose(ds.state / ds.N, [[1e-9, 0]] * 20)
    with pytest.warns(sweep.errors.SweepWarning, match="weights depend on a swept"):
        sweep.run(model, {"u": [1, 1e3]})
