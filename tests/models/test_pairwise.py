import numpy as np
import pytest
from scipy.optimize import brentq

import sweep
from support.rates import rates_at
from sweep.errors import InputError
from sweep.model.params import Params
from sweep.models import pairwise, stress_gradient
from sweep.papers.godsoe_et_al_2017 import TABLE


def test_every_parameter_has_its_place_in_equation_4():
    names = list(pairwise().params)
    v = dict(zip(names, np.random.default_rng(0).uniform(0.2, 2, len(names)), strict=True))

    def per_head(i, j, own, other):
        c, q = v[f"c{i}"], v[f"q{i}"]
        benefit = c * other / (1 + c * v[f"b{j}"] * other + c * v[f"h{j}"] * own)
        harm = q * other / (1 + q * v[f"e{i}"] * own + q * v[f"a{j}"] * other)
        return v[f"g{i}"] - v[f"d{i}"] * own + benefit - harm

    expected = [0.7 * per_head(1, 2, 0.7, 1.9), 1.9 * per_head(2, 1, 1.9, 0.7)]
    np.testing.assert_allclose(rates_at(pairwise(**v), [0.7, 1.9]), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("interaction", "signs"),
    [
        ("mutualism", [1, 1]),
        ("commensalism", [1, 0]),
        ("Predation", [1, -1]),
        ("amensalism", [-1, 0]),
        ("competition", [-1, -1]),
        ("neutralism", [0, 0]),
        ("−+", [-1, 1]),
        ("0-", [0, -1]),
    ],
)
def test_an_interaction_has_its_signs(interaction, signs):
    # Each species is at its carrying capacity, so only the other one moves it.
    assert np.sign(rates_at(pairwise(interaction=interaction), [5, 5])).tolist() == signs


def test_table_s1_gives_the_reference_invasion_rates_and_stable_states():
    table = TABLE.astype(float)
    rates = sweep.analysis.invasion_rates(pairwise(), table, species="N1").rate.values.ravel()
    expected = [-1.808, -1.588, -1.808, -15, -9.894, -15, -0.556, -0.556, -0.938]
    np.testing.assert_allclose(rates, expected, atol=5e-4)
    ends = sweep.run(pairwise(), table, [5, 1]).state.values[:, 0]
    persists = {name: end for name, end in zip(TABLE.index, ends, strict=True) if end[0] > 0}
    assert list(persists) == list("BDEFI")
    states = [(2.232, 8.134), (3.75, 5), (3.528, 5.569), (4.76, 1.192), (4, 0)]
    np.testing.assert_allclose(list(persists.values()), states, atol=5.1e-4)


@pytest.mark.parametrize(("x", "c", "q"), [(100, 2, 0), (300, 0, 0), (450, 0, 1.5)])
def test_the_stress_gradient_is_the_pairwise_model_at_each_place(x, c, q):
    rest = dict.fromkeys(["b1", "h1", "h2", "e1", "e2", "a1", "a2"], 0.001)
    growth = {"g1": 2000 - 2.7 * x, "g2": 1000 - 1.5 * x, "d1": 0.1, "d2": 0.1}
    local = pairwise(c1=c, c2=c, q1=q, q2=q, b2=0.0005, **growth, **rest)
    found = rates_at(stress_gradient(panel="e", x=x), [900, 400])
    np.testing.assert_allclose(found, rates_at(local, [900, 400]), rtol=1e-13)


@pytest.mark.parametrize(
    ("panel", "intercept", "slope", "borders"),
    [
        ("c", 2000, -4, [337.57]),
        ("d", 2000, -3.6, [355.30]),
        ("e", 2000, -2.7, [435.38, 661.66, 740.74]),
        ("f", 900, -9, [243.08]),
    ],
)
def test_the_establishment_niche_ends_where_inequality_5_does(panel, intercept, slope, borders):
    def invasion(x):
        resident = max(1000 - 1.5 * x, 0) / 0.1
        gain, loss = max(3 - 0.01 * x, 0) * resident, max(0.01 * x - 3, 0) * resident
        return intercept + slope * x + gain / (1 + 0.0005 * gain) - loss / (1 + 0.001 * loss)

    model = stress_gradient(panel=panel)
    limits = sweep.range_limits(model, "x", (0, 1000), niche="establishment", species="N1")
    exact = [brentq(invasion, border - 0.01, border + 0.01) for border in borders]
    np.testing.assert_allclose(limits["value"], exact, atol=1e-6, rtol=0)
    assert limits["below"].iloc[0] == "present"


def test_the_default_starts_are_positive_whatever_the_growth_rate():
    model = pairwise(interaction="mutualism", g1=-6, g2=0, d2=0)
    p = Params(model.params)
    np.testing.assert_allclose(model.initial["N1_rare"](p), [0.06, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (pairwise, {"interaction": "mutalism"}, "mutualism"),
        (pairwise, {"interaction": "+"}, "signs"),
        (pairwise, {"f1": 0.3}, "Unknown parameter 'f1'"),
        (pairwise, {"g1": [1, 2]}, "over"),
        (stress_gradient, {"panel": "a"}, "Unknown panel"),
        (stress_gradient, {"swich": 200}, "switch"),
    ],
)
def test_bad_options_are_refused(build, options, message):
    with pytest.raises(InputError, match=message):
        build(**options)
