import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal

import sweep
from support import competition
from support.communities import (
    allee,
    closed_form_limits,
    cusp,
    pair,
    rare_consumer_limit,
    two_consumers,
    users_competition,
)
from sweep.errors import InputError, SweepWarning

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

M, B = np.array([1, 0.8, 0, 0]), np.array([0, 0, 0.5, 0.4])


def check(table, expected, atol=1e-9):
    """`expected` lists (species, value, below, above, kind)."""
    assert table[["species", "below", "above", "kind"]].values.tolist() == [
        [species, *words] for species, _, *words in expected
    ]
    misses = abs(table["value"] - [row[1] for row in expected])
    assert (misses <= atol).all()
    assert (misses <= table["error"]).all()


def test_competition_limits_match_the_closed_forms():
    table = sweep.range_limits(users_competition(), "x", span=(0, 1))
    x1, x2, x3, x4 = closed_form_limits(0.6, M, B)
    check(
        table,
        [
            ("N1", x1, "absent", "present", "invasion"),
            ("N2", x2, "absent", "present", "invasion"),
            ("N4", x4, "present", "absent", "invasion"),
            ("N3", x3, "present", "absent", "invasion"),
        ],
    )
    assert table["value"].round(4).tolist() == [0.3375, 0.4655, 0.5370, 0.7407]


def test_variant_b_has_another_order():
    params = {"m": [1, 2, 0, 0], "b": [0, -0.8, 0.5, 0.4]}
    table = sweep.range_limits(users_competition(), "x", (0, 1), params=params)
    assert table["species"].tolist()[:4] == ["N1", "N4", "N2", "N3"]
    # N4 is lost against N1 and N3 alone: K4 (1 + α) = α (K1 + K3).
    assert table["value"][1] == pytest.approx(0.4 * 1.6 / 0.6 - 0.5, abs=1e-9)


def test_thresholds_along_alpha():
    table = sweep.range_limits(users_competition(), "alpha", span=(0.1, 2))
    check(
        table,
        [
            *((name, 2 / 3, "present", "absent", "invasion") for name in ("N2", "N4")),
            *((name, 1, "present", "contingent", "degenerate") for name in ("N1", "N3")),
            *((name, 1.25, "absent", "contingent", "invasion") for name in ("N2", "N4")),
        ],
    )


def test_a_threshold_at_the_end_of_the_span_is_no_limit():
    table = sweep.range_limits(users_competition(), "alpha", span=(1, 1.25))
    assert table.empty
    assert table.attrs["first"] == dict(
        zip(["N1", "N2", "N3", "N4"], ["contingent", "absent"] * 2, strict=True)
    )


def test_several_limits_between_two_scanned_points():
    table = sweep.range_limits(
        users_competition(), "x", (0.01, 1), points=3, params={"alpha": 0.66}
    )
    exact = closed_form_limits(0.66, M, B)[[0, 1, 3, 2]]
    np.testing.assert_allclose(table["value"], exact, rtol=0, atol=1e-9)


def test_priority_effects_have_inner_and_outer_limits():
    table = sweep.range_limits(users_competition(), "x", (0, 1), params={"alpha": 1.4})
    check(
        table,
        [
            ("N1", 0.5 / 1.4, "absent", "contingent", "invasion"),
            ("N2", 0.5 / 1.4 / 0.8, "absent", "contingent", "invasion"),
            ("N4", 0.4 * 1.4, "contingent", "absent", "invasion"),
            ("N3", 0.5 * 1.4, "contingent", "absent", "invasion"),
        ],
    )


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_random_gradients_against_the_subset_oracle(seed):
    random = np.random.default_rng(seed)
    m, b, alpha = random.uniform(-1, 1, 4), random.uniform(0.1, 1, 4), random.uniform(0.2, 1.8)
    params = {"m": m, "b": b, "alpha": alpha}
    table = sweep.range_limits(users_competition(), "x", (0, 1), params=params)
    x = np.concatenate([np.linspace(0, 1, 200), table["value"] - 1e-9, table["value"] + 1e-9])
    exact = competition.equilibria(x, alpha, m, b)
    for index, name in enumerate(users_competition().species):
        holding = (exact.stable & (exact.states[..., index] > 0)).sum(axis=1)
        cases = [holding == 0, holding == exact.stable.sum(axis=1)]
        own = table[table["species"] == name]
        found = np.array([table.attrs["first"][name], *own["above"]])[own["value"].searchsorted(x)]
        assert (found == np.select(cases, ["absent", "present"], "contingent")).all()


def test_a_range_with_a_gap():
    model = pair(r=[0.21, -1], s=[-1, 0], u=[1, 0])  # (x - 0.3)(x - 0.7)
    check(
        sweep.range_limits(model, "x", (0, 1)),
        [("N", 0.3, "present", "absent", "invasion"), ("N", 0.7, "absent", "present", "invasion")],
    )


@pytest.mark.parametrize("niche", [None, "fundamental"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gap_or_range_far_narrower_than_the_scan(sign, niche):
    model = pair(r=[sign * 0.41 * 0.4102, -1], s=[-sign * 0.8202, 0], u=[sign, 0])
    table = sweep.range_limits(model, "x", (0, 1), niche=niche)
    assert table["above"].tolist() == ["absent", "present"][::sign]
    np.testing.assert_allclose(table["value"], [0.41, 0.4102], rtol=0, atol=1e-9)


def test_a_density_that_only_touches_zero_has_no_limit():
    assert sweep.range_limits(pair(r=[0.25, -1], s=[-1, 0], u=[1, 0]), "x", (0, 1)).empty


def test_an_allee_effect_ends_a_range_at_a_fold():
    check(
        sweep.range_limits(allee(), "x", (-0.5, 2)),
        [("N", 0, "present", "contingent", "invasion"), ("N", 1, "contingent", "absent", "fold")],
    )


@pytest.mark.parametrize(
    ("niche", "value", "kind"),
    [("fundamental", 0, "invasion"), ("establishment", 0, "invasion"), ("persistence", 1, "fold")],
)
def test_niche_borders_with_an_allee_effect(niche, value, kind):
    table = sweep.range_limits(allee(), "x", (-0.5, 2), niche=niche)
    check(table, [("N", value, "present", "absent", kind)])


def test_an_establishment_border_where_the_resident_collapses():
    # P can invade only the empty habitat, so it establishes once N's upper state is gone.
    model = allee().replace(params={"r": [0, 0.5], "c": [0, -1]})
    table = sweep.range_limits(model, "x", (0.5, 2), niche="establishment", species="P")
    check(table, [("P", 1, "absent", "present", "jump")], atol=1e-6)


def test_a_community_that_lasts_for_less_than_one_step():
    # P needs N > 1.01, and then N alone folds at x = 1, only 1e-4 further on.
    model = allee().replace(params={"r": [0, -1.01], "c": [0, 1]})
    table = sweep.range_limits(model, "x", (0.5, 1.3), points=16)
    check(
        table,
        [
            ("P", 1 - 1e-4, "contingent", "absent", "invasion"),
            ("N", 1, "contingent", "absent", "fold"),
        ],
    )


def test_large_rates_and_abundances():
    model = pair(r=[1000, -300], s=[-1.5, 0], a=-0.1, c=[0, 0.1], e=0.1)
    check(
        sweep.range_limits(model, "x", (0, 1000)),
        [
            ("P", 700 / 1.5, "present", "absent", "invasion"),
            ("N", 1000 / 1.5, "present", "absent", "invasion"),
        ],
        atol=1e-8,
    )


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_limits_do_not_depend_on_the_unit_of_density(unit):
    model = pair(s=[-1, 0], a=-1 / unit, c=[0, 2 / unit], e=1 / unit)
    check(
        sweep.range_limits(model, "x", (0, 2)),
        [("P", 0.5, "present", "absent", "invasion"), ("N", 1, "present", "absent", "invasion")],
    )


def test_a_detection_threshold():
    table = sweep.range_limits(pair(s=[-1, 0]), "x", (0, 2), threshold=0.25)
    check(table, [("N", 0.75, "present", "absent", "threshold")])


def test_an_immigrant_has_no_limit():
    table = sweep.range_limits(pair(s=[-1, 0], inflow=1e-3), "x", (0, 2))
    assert table.empty
    assert table.attrs["first"] == {"N": "present", "P": "absent"}


def test_a_hopf_point_is_no_limit():
    table = sweep.range_limits(two_consumers(m=5), "x", (0.1, 1.2), points=24)
    # P is lost where 0.1 K / (1 + 0.04 K) = 0.2 + x, with K = 50 (1 - x).
    loss = min(np.roots([2, -7.6, 4.4]))
    assert loss == pytest.approx(0.712566, abs=1e-6)
    check(
        table,
        [("P", loss, "present", "absent", "invasion"), ("N", 1, "present", "absent", "invasion")],
    )


def test_a_limit_set_by_invasion_of_a_cycle():
    table = sweep.range_limits(two_consumers(m=0.26), "x", (0.05, 0.2), points=6, samples=0)
    exact = rare_consumer_limit(0.05, 0.2, 0.26)
    check(table, [("Z", exact, "absent", "present", "invasion")], atol=1e-8)


def test_a_cycle_carries_a_range_beyond_a_hopf_point_until_it_collapses():
    # Prey with a strong Allee effect, N' = N ((N - 0.2)(1 - N) - P), and P' = P (N - x).
    model = pair(r=[-0.2, 0], s=[0, -1], a=1.2, d=1, c=[-1, 1], e=0)
    table = sweep.range_limits(model, "x", (0.4, 0.9), points=5, species="P")
    assert table[["below", "above", "kind"]].values.tolist() == [["absent", "contingent", "jump"]]

    def collapses(x):
        def rhs(t, y):
            return [y[0] * ((y[0] - 0.2) * (1 - y[0]) - y[1]), y[1] * (y[0] - x)]

        # The cycle dies when the orbit that leaves (1, 0) passes the saddle at (0.2, 0).
        path = solve_ivp(rhs, (0, 150), [1, 1e-9], "DOP853", rtol=1e-11, atol=1e-14)
        return path.y[0].min() < 0.1

    value, error = table["value"][0], table["error"][0]
    assert error < 1e-3 < 0.6 - value  # the Hopf point is at 0.6
    assert collapses(value - error)
    assert not collapses(value + error)


def test_the_limit_of_a_dispersing_species():
    cells, spread = 12, 0.01
    model = sweep.disperse(pair(r=[0, -1], s=[-1, 0]), "x", cells=cells, D=spread)
    table = sweep.range_limits(model, "r[N]", (0, 1), points=8, samples=0)
    weight, x = spread * cells**2, (np.arange(cells) + 0.5) / cells
    diagonal = -x - weight * np.r_[1, np.full(cells - 2, 2), 1]
    exact = -eigvalsh_tridiagonal(diagonal, np.full(cells - 1, weight))[-1]
    check(table, [("N", exact, "absent", "present", "invasion")])
    with pytest.raises(InputError, match="spatial coordinate"):
        sweep.range_limits(model, "x", (0, 1))


def test_abundances_need_not_be_declared():
    model = allee()
    plain = sweep.Model(model.rhs, model.species, model.params)
    assert sweep.range_limits(plain, "x", (0.5, 2))["value"].tolist() == pytest.approx([1])


def test_unsettled_values_are_reported():
    with pytest.warns(SweepWarning, match="did not settle"):
        table = sweep.range_limits(allee(), "x", (0.5, 2), t_max=1e-3, points=5)
    assert len(table.attrs["unresolved"]) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "xx"}, "Did you mean 'x'"),
        ({"span": (1, 0)}, "low < high"),
        ({"species": "n"}, "Did you mean 'N'"),
        ({"niche": "realised"}, "Unknown niche"),
        ({"niche": "fundamental", "threshold": 1}, "Leave threshold out"),
        ({"threshold": -1}, "zero or more"),
        ({"points": 2}, "at least 3"),
        ({"bounds": (-1, 1)}, "below zero"),
        ({"params": {"x": 1}}, "fixed in params"),
        ({"rtoll": 1e-3}, "Did you mean 'rtol'"),
        ({"model": cusp(x=-1), "name": "a"}, "'u' can go negative"),
        ({"model": "competition"}, "must be a sweep.Model"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep.range_limits(**{"model": allee(), "name": "x", "span": (0, 1), **arguments})


def test_a_limit_set_by_a_brief_yearly_harvest():
    text = "N' = N*(x + sin(2*pi*t) - N - 300*(mod(t, 1) < 0.001)); x=1; N(0)=0.5"
    model = sweep.Model.from_equations(text, nonnegative=True)
    table = sweep.range_limits(model, "x", (0, 1), points=5, samples=0)
    check(table, [("N", 0.3, "absent", "present", "invasion")], atol=1e-7)
