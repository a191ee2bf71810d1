"""Over random models: no verdict depends on the units, the order or the origin."""

from functools import cache

import numpy as np
import pytest

import sweep
from support import families
from support.families import FAMILIES, as_rows
from sweep_kernels.outcomes import Outcome

pytestmark = pytest.mark.parametrize("name", FAMILIES)

ROWS = 96
VERDICTS = ["outcome", "stability", "zero_modes", "present"]


def draw(name):
    random = np.random.default_rng(0)
    count = len(FAMILIES[name].species)
    return {
        "k": families.constants(random, ROWS),
        "x": random.uniform(*FAMILIES[name].span, ROWS),
        "unit": np.ones((ROWS, count)),
        "pace": np.ones(ROWS),
        "origin": np.zeros((ROWS, count)),
    }


def results(model, name, **changes):
    ds = sweep.run(model, as_rows(**draw(name) | changes)).squeeze("initial")
    return ds.sel(species=FAMILIES[name].species)


@cache
def natural(name):
    return results(families.model(name), name)


def assert_same_verdicts(ds, expected, pace=1, names=VERDICTS):
    for each in names:
        np.testing.assert_array_equal(ds[each], expected[each], each)
    np.testing.assert_allclose(ds.period * pace, expected.period, rtol=1e-4)


def test_presence_is_what_theory_says(name):
    drawn, ds = draw(name), natural(name)
    expected = [FAMILIES[name].holds(k, x) for k, x in zip(drawn["k"], drawn["x"], strict=True)]
    assert len(np.unique(expected, axis=0)) > 1
    assert ds.outcome.isin([Outcome.steady, Outcome.cycle]).all()
    np.testing.assert_array_equal(ds.present, expected)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_units_change_nothing(name, seed):
    units = families.units(np.random.default_rng(seed), name, ROWS)
    ds = results(families.model(name), name, **units)
    assert_same_verdicts(ds, natural(name), units["pace"])
    np.testing.assert_allclose(ds["mean"] / units["unit"], natural(name)["mean"], rtol=1e-3)


def test_the_order_of_the_species_changes_nothing(name):
    order = np.roll(np.arange(len(FAMILIES[name].species))[::-1], 2)
    assert_same_verdicts(results(families.model(name, order), name), natural(name))


def test_a_general_model_agrees_in_any_units(name):
    units = families.units(np.random.default_rng(4), name, ROWS)
    ds = results(families.model(name, nonnegative=False), name, **units)
    assert_same_verdicts(ds, natural(name), units["pace"])


def test_the_origin_changes_nothing_or_leaves_it_unsettled(name):
    random, shape = np.random.default_rng(5), draw(name)["origin"].shape
    origin = random.choice([-1, 1], shape) * 10 ** random.uniform(0, 4, shape)
    ds = results(families.model(name, nonnegative=False), name, origin=origin)
    # A trough below the rounding error of the origin cannot be followed.
    deep = (natural(name).minimum < 1e-6).any("species") & natural(name).period.notnull()
    assert_same_verdicts(ds.isel(row=~deep), natural(name).isel(row=~deep), names=VERDICTS[:3])
    assert ds.outcome[deep].isin([Outcome.cycle, Outcome.unsettled]).all()
