"""Presence means persistence, unless a threshold is given."""

import numpy as np
import pytest
from matplotlib.text import Text

import sweep
from sweep import analysis, plot
from sweep.errors import InputError

equations = sweep.Model.from_equations

# N stays at 1000, and P at x where that is positive.
UNEQUAL = equations("N' = N*(1 - N/1000); P' = P*(x - P); x=1", nonnegative=True, initial=[10, 0.5])
X = {"x": [-1, 1e-4, 1, 8]}
# Each rule, the least x at which it finds P, and what a figure says of it.
RULES = [
    (None, 0, None),
    (0.5, 0.5, "present: above 0.5"),
    ([100, 2], 2, "present: above N 100, P 2"),
    ({"P": 2, "N": 100}, 2, "present: above N 100, P 2"),
    ("0.5%", 5, "present: above 0.5% of the largest density"),
]


def footnotes(figure):
    return [text.get_text() for text in figure.findobj(Text) if "present: " in text.get_text()]


def test_an_endemic_disease_is_present_however_rare():
    seir = equations(
        """S' = mu - mu*S - b*S*I; E' = b*S*I - (mu+a)*E; I' = a*E - (mu+g)*I
        mu=0.02, a=36, g=100, b=500; S(0)=0.06, E(0)=0.001, I(0)=0.001""",
        nonnegative=True,
    )
    r0 = np.array([0.5, 0.99, 1.001, 2, 10])
    ds = sweep.run(seir, {"b": r0 * 36.02 * 100.02 / 36}).squeeze()
    np.testing.assert_array_equal(ds.present.sel(species="I"), r0 > 1)
    np.testing.assert_allclose(ds.state.sel(species="S"), np.minimum(1, 1 / r0))


@pytest.mark.parametrize(("threshold", "limit", "words"), RULES)
def test_every_function_takes_every_rule(threshold, limit, words):
    rule, expected = {"threshold": threshold}, (np.array(X["x"]) > limit).tolist()
    ds, found = sweep.run(UNEQUAL, X, **rule), analysis.attractors(UNEQUAL, X, samples=2, **rule)
    later = sweep.simulate(UNEQUAL, X, times=[1e7], **rule)
    names = analysis.regions(sweep.run(UNEQUAL, X), **rule)
    names = analysis.region_table(names)["name"][names.values]
    niches = analysis.niches(UNEQUAL, X, samples=2, **rule)
    for present in (
        ds.present.sel(species="P"),
        later.present.sel(species="P"),
        (found["holds"] & found["exists"]).any("attractor").sel(species="P"),
        niches["persistence"].sel(species="P"),
        names.str.contains("P"),
    ):
        assert np.ravel(present).astype(bool).tolist() == expected
    table = sweep.range_limits(UNEQUAL, "x", (-1, 8), points=8, samples=2, **rule)
    np.testing.assert_allclose(table["value"], [limit], atol=1e-7)
    figures = [plot.summary(ds), plot.attractors(found), plot.range_limits(table)]
    assert [footnotes(figure) for figure in figures] == [[words] if words else []] * 3


@pytest.mark.parametrize("threshold", ["half", "0%", "150%", -1, [1, 2, 3], {"Q": 1}, np.nan])
def test_a_bad_threshold_is_refused(threshold):
    with pytest.raises(InputError, match=r"threshold"):
        sweep.run(UNEQUAL, threshold=threshold)


def test_in_a_time_course_each_species_is_judged_by_its_own_size():
    model = equations("N' = 0; P' = -P; N(0)=1e9; P(0)=1e-9", nonnegative=True)
    ds = sweep.simulate(model, times=[0, 5, 30]).squeeze()
    assert ds.present.values.tolist() == [[True, True], [True, True], [True, False]]


def test_along_an_interval_each_species_is_judged_by_its_own_peak():
    local = equations(
        "N' = N*(1 - N/1e6); P' = P*(0.5 - x - P/K); x=0; K=1", nonnegative=True, initial=[1, 1e-9]
    )
    ds = sweep.run(sweep.disperse(local, cells=40, D=1e-4), {"K": [1e-9, 1, 1e9]}).squeeze()
    assert ds.present.sel(species="N").all()
    found = ds.present.sel(species="P")
    assert (found == found.isel(K=0)).all()
    assert found.where(ds.x < 0.5, True).all()
    assert not found.where(ds.x > 0.7, False).any()
    assert footnotes(plot.summary(ds, "x", "K")) == ["present: above 0.5% of its own peak"]


def test_a_species_that_dies_out_on_a_cycle_is_absent():
    model = equations(
        """N' = N*(1 - N/3) - N*P/(0.5+N); P' = P*(N/(0.5+N) - 0.5); Q' = Q*(r - Q); r=1
        N(0)=1; P(0)=1; Q(0)=1""",
        nonnegative=True,
    )
    ds = sweep.run(model, {"r": [-0.01, 0.01]}).squeeze()
    assert ds.period.notnull().all()
    assert ds.present.sel(species="Q").values.tolist() == [False, True]


def test_sobol_takes_a_threshold_for_an_output_that_uses_presence():
    ds = analysis.sobol(UNEQUAL, {"x": (1, 9)}, "present", threshold="0.5%", samples=64).squeeze()
    np.testing.assert_allclose(ds["variance"], [0, 0.25], atol=1e-3)
    figure = sweep.plot.sobol(ds)
    assert any("0.5%" in text.get_text() for ax in figure.axes for text in ax.texts)
