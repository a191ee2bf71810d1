import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal

import sweep
from support.communities import (
    allee,
    pair,
    rare_consumer_growth,
    rivals,
    two_consumers,
    users_competition,
)
from sweep.analysis import invasion_rates, niches, removals
from sweep.errors import InputError, SweepWarning
from sweep_kernels.outcomes import Outcome

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def test_rates_against_steady_residents():
    x = np.array([0.1, 0.2, 0.3])
    ds = invasion_rates(users_competition(), {"x": x}, species=["N1", "N2"])
    residents = 0.9 / 1.6  # N3 + N4
    exact = 1 - 0.6 * residents / np.column_stack([x, 0.8 * x])
    np.testing.assert_allclose(ds["rate"], exact, rtol=1e-9)
    assert ds["rate"].dims == ("x", "invader")
    assert ds["resolved"].all()


def test_each_resident_attractor_has_its_own_rate():
    model = allee().replace(params={"r": [0, 0.5], "c": [0, -1]})
    ds = invasion_rates(model, {"x": [0.75, 1.5]}, species="P").sel(invader="P")
    np.testing.assert_allclose(ds["rate"], [-1, 0.5], atol=1e-9)
    np.testing.assert_allclose(ds["rate_max"], [0.5, 0.5], atol=1e-9)
    np.testing.assert_allclose(ds["resident_rate"], 0.5 - ds["resident_mean"].sel(species="N"))
    assert (ds["resident_outcome"] == Outcome.steady).sum("resident").values.tolist() == [2, 1]


def test_the_rate_on_a_cycle_matches_direct_simulation():
    ds = invasion_rates(two_consumers(), {"x": [0, 0.2]}, species="Z", samples=0).squeeze()
    direct = [rare_consumer_growth(x) for x in (0, 0.2)]
    assert (ds["resident_outcome"] == Outcome.cycle).all()
    assert (abs(ds["rate"] - direct) <= ds["resident_error"]).all()
    assert (ds["resident_error"] < 1e-8).all()


def test_the_rate_on_a_chaotic_attractor_is_within_its_error():
    def chain(t, y, p):
        """Hastings & Powell (1991), and a rare consumer of the prey."""
        first, second = 5 * y[0] * y[1] / (1 + 3 * y[0]), 0.1 * y[1] * y[2] / (1 + 2 * y[1])
        basal = y[0] * (1 - y[0] - y[3]) - first
        return [basal, first - second - 0.4 * y[1], second - 0.01 * y[2], y[3] * (y[0] - 0.7)]

    model = sweep.Model(chain, ["X", "Y", "Z", "W"], nonnegative=True)
    ds = invasion_rates(model, species="W").squeeze()
    times = np.arange(1000, 20000, 1.0)
    path = solve_ivp(chain, (0, 20000), [0.8, 0.2, 8, 0], "LSODA", times, args=(None,), rtol=1e-7)
    assert ds["resident_outcome"] == Outcome.irregular
    assert ds["resident_error"] < 0.01
    assert abs(ds["rate"] - (path.y[0].mean() - 0.7)) < ds["resident_error"] + 0.005


def test_life_stages_invade_together_and_seasons_are_averaged():
    def rhs(t, y, p):
        young, adults = y
        season = p.swing * jnp.sin(2 * jnp.pi * t / 7)
        return [3 * adults + (season - 2 - adults) * young, young + (season - 1) * adults]

    model = sweep.Model(rhs, ["young", "adults"], {"swing": 0.4}, nonnegative=True)
    ds = invasion_rates(model, bounds=(0, 2), samples=0, t_max=500)
    # The season adds the same to both stages, so its mean, zero, adds to the eigenvalue.
    exact = np.linalg.eigvals([[-2, 3], [1, -1]]).max()
    np.testing.assert_allclose(ds["rate"], exact, atol=1e-6)


def test_an_immigrant_always_invades():
    ds = invasion_rates(pair(r=[-1, -1], inflow=0.1), {"x": [0]})
    assert ds["rate"].values.tolist() == [[np.inf, -1]]


def test_the_rate_of_a_dispersing_invader_on_a_cycle():
    cells, spread = 6, 0.02

    def rhs(t, y, p):
        # The residents ignore location, and the invader's mortality rises along it.
        n, q, z = y
        eaten = 0.1 * n / (1 + 0.04 * n)
        prey = n * (0.8 - 0.02 * n - 0.05 * z) - eaten * q
        return [prey, q * (eaten - 0.4), z * (0.05 * n - 0.2 - p.x)]

    local = sweep.Model(rhs, ["N", "P", "Z"], {"x": 0}, nonnegative=True)
    model = sweep.disperse(local, "x", cells=cells, D=spread)
    ds = invasion_rates(model, species="Z", bounds=(1, 20), samples=0)
    weight, x = spread * cells**2, (np.arange(cells) + 0.5) / cells
    diagonal = -x - weight * np.r_[1, np.full(cells - 2, 2), 1]
    spatial = eigvalsh_tridiagonal(diagonal, np.full(cells - 1, weight))[-1]
    assert ds["rate"].item() == pytest.approx(rare_consumer_growth(0.2) + spatial, abs=1e-7)


def test_niches_of_an_obligate_mutualist_and_an_excluded_competitor():
    mutualists = pair(r=[-1, -1], s=[1, 0], c=[4, 4], h=1)
    ds = niches(mutualists, {"x": [-30, 0.5, 2]}, species="N").squeeze()
    assert ds["fundamental"].values.tolist() == [False, False, True]
    assert ds["establishment"].values.tolist() == [False, False, True]
    assert ds["persistence"].values.tolist() == [False, True, True]
    np.testing.assert_allclose(ds["growth_rate"], ds["x"] - 1)

    ds = niches(rivals().replace(params={"r": [0, 1], "s": [1, 0]}), {"x": [-1, 0.3, 1, 3]})
    first = ds.sel(species="N")
    assert first["fundamental"].values.tolist() == [False, True, True, True]
    assert first["persistence"].values.tolist() == [False, False, True, True]
    assert first["establishment"].values.tolist() == [False, False, False, True]


def test_niches_over_a_landscape_with_a_masked_pixel():
    x = xr.DataArray([[-1, 0.5], [np.nan, 2]], {"lat": [50, 51], "lon": [3, 4]})
    with pytest.warns(SweepWarning, match="1 of 4 points lack a value"):
        ds = niches(allee(), xr.Dataset({"x": x}), species="N").sel(species="N")
    assert ds["persistence"].dims == ("lat", "lon")
    assert ds["persistence"].values.tolist() == [[True, True], [False, False]]
    assert ds["establishment"].values.tolist() == [[True, False], [False, False]]
    assert ds["resolved"].values.tolist() == [[True, True], [False, True]]


@pytest.mark.parametrize("analysis", [invasion_rates, niches, removals])
def test_unsettled_points_are_marked(analysis):
    with pytest.warns(SweepWarning, match="in doubt"):
        ds = analysis(rivals(), {"x": [0]}, initial=[0.3, 0.2], t_max=1e-3)
    assert not ds["resolved"].any()


def test_a_name_that_the_result_needs_is_refused_unless_it_is_only_a_label():
    with pytest.raises(InputError, match="'rate' itself"):
        invasion_rates(pair(), xr.Dataset({"x": ("rate", [0.1])}))
    with pytest.warns(SweepWarning, match="is called 'rate_'"):
        ds = invasion_rates(pair(), pd.DataFrame({"x": [0.1], "rate": ["high"]}))
    assert ds["rate_"].values.tolist() == ["high"]


def test_removals_from_a_web_with_cycles():
    ds = removals(two_consumers(), {"x": [0.1]}, [10, 5, 1]).squeeze()
    assert ds["removal"].values.tolist() == ["N", "P", "Z", "N+P", "N+Z", "P+Z"]
    assert ds["before"].all()
    assert ds["extinctions"].values.tolist() == [2, 0, 0, 1, 1, 0]
    assert ds["secondary"].sel(removal="N+P").values.tolist() == [False, False, True]
    assert ds["outcome"].sel(removal="Z") == Outcome.cycle
    np.testing.assert_allclose(ds["mean"].sel(removal="P+Z"), [45, 0, 0])


def test_a_species_that_was_not_there_is_not_lost():
    ds = removals(two_consumers(m=5), {"x": [0.1]}, [10, 5, 1], remove=["N"]).squeeze()
    assert ds["before"].values.tolist() == [True, True, False]
    assert ds["secondary"].values.tolist() == [False, True, False]


def test_a_removed_immigrant_stays_away():
    model = pair(inflow=0.1, c=[0, 2])
    ds = removals(model, {"x": [0]}, [1, 1], remove=1).squeeze()
    assert ds["secondary"].values.tolist() == [[False, True], [False, False]]


def test_a_species_that_dwindles_without_a_rate_is_lost():
    model = pair(r=[1, 0], c=[0, 1])  # without N, P' = -P²
    ds = removals(model, {"x": [0]}, [1, 1], remove="N").squeeze()
    assert ds["secondary"].values.tolist() == [False, True]


def test_a_species_kept_far_below_atol_by_immigration_survives():
    ds = removals(pair(r=[-1, 1], inflow=1e-14), {"x": [0]}, [1, 1], remove="P").squeeze()
    assert ds["after"].values.tolist() == [True, False]


def test_removal_from_the_start_releases_a_competitor():
    arguments = {"over": {"x": [0]}, "initial": [0.6, 0.4], "remove": "N"}
    assert removals(rivals(), **arguments)["after"].values.ravel().tolist() == [False, False]
    after = removals(rivals(), **arguments, settle=False)["after"]
    assert after.values.ravel().tolist() == [False, True]


@pytest.mark.parametrize(
    ("remove", "message"),
    [(0, "at least 1"), (3, "no experiment"), ([], "no experiment"), (["Q"], "Unknown species")],
)
def test_bad_removals(remove, message):
    with pytest.raises(InputError, match=message):
        removals(pair(), initial=[1, 1], remove=remove)
