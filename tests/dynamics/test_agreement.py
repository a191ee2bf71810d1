"""Over random models in random units: every function gives the answer that theory does."""

import os

import numpy as np
import pytest
from scipy.optimize import brentq

import sweep
from support import families
from support.families import FAMILIES
from sweep import analysis
from sweep_kernels.outcomes import Outcome, Stability

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

# Set this higher to try more models.
SEEDS = range(int(os.environ.get("SWEEP_TEST_SEEDS", 1)))


class Case:
    def __init__(self, name, seed):
        random, self.family = np.random.default_rng([seed, len(name)]), FAMILIES[name]
        self.k, self.units = families.constants(random), families.units(random, name)
        self.model = families.model(name).replace(params={"k": self.k, **self.units})
        self.x = np.sort(random.uniform(*self.family.span, 6))
        self.holds = np.array([self.family.holds(self.k, x) for x in self.x])
        self.run = sweep.run(self.model, {"x": self.x}).squeeze("initial")
        self.steady = self.run.outcome.values == Outcome.steady
        self.species = np.array([each for each in self.family.species if each != "cases"])

    def limits(self):
        """Each species' limit, from theory."""
        ends, found = [self.family.holds(self.k, x) for x in self.family.span], {}
        for i in np.flatnonzero(np.not_equal(*ends)):
            found[self.species[i]] = brentq(
                lambda x, i=i: self.family.holds(self.k, x)[i] - 0.5, *self.family.span, xtol=1e-13
            )
        return found

    def assert_state(self, state, row):
        """`state` is where `run` ends. It may have cases too."""
        count = len(self.species)
        expected = self.run.state.values[row, :count]
        np.testing.assert_allclose(state[:count], expected, rtol=1e-4)


@pytest.fixture(
    scope="module", params=[(name, seed) for name in FAMILIES for seed in SEEDS], ids=str
)
def case(request):
    return Case(*request.param)


def test_run_and_regions(case):
    np.testing.assert_array_equal(case.run.present, case.holds)
    codes = analysis.regions(case.run)
    names = analysis.region_table(codes)["name"][codes.values]
    for name, holds, steady in zip(names, case.holds, case.steady, strict=True):
        held = case.species[holds[: len(case.species)]]
        words = " + ".join(held)
        expected = ["none present", f"{words} alone", f"coexistence: {words}"][min(len(held), 2)]
        assert name == (expected if steady else f"cycle: {words}")


def test_attractors(case):
    ds = analysis.attractors(case.model, {"x": case.x}, samples=8)
    assert (ds["count"] == 1).all()
    count = len(case.species)
    for row, position in enumerate(ds["exists"].argmax("attractor").values):
        found = ds.isel(x=row, attractor=position)
        assert found["holds"].values[:count].tolist() == case.holds[row, :count].tolist()
        assert found["kind"] == ("steady" if case.steady[row] else "cycle")
        np.testing.assert_allclose(found["mean"][:count], case.run["mean"][row, :count], rtol=1e-4)


def test_equilibria(case):
    ds = analysis.equilibria(case.model, {"x": case.x}, samples=16)
    stable = ds["kind"].isin(["stable node", "stable focus"]).values
    assert stable.sum(axis=1).tolist() == case.steady.astype(int).tolist()
    for row, position in zip(*stable.nonzero(), strict=True):
        found = ds.isel(x=row, equilibrium=position)
        case.assert_state(found["state"].values, row)
        assert found["stability"] == case.run.stability[row]
        np.testing.assert_allclose(found["eigenvalue_real"], case.run.eigenvalue_real[row], 1e-3)


def test_range_limits(case):
    table = sweep.range_limits(case.model, "x", case.family.span, points=12, samples=2)
    assert dict(zip(table["species"], table["value"], strict=True)) == pytest.approx(
        case.limits(), rel=1e-8
    )
    assert len(table) == len(case.limits())
    assert set(table["kind"]) <= {"invasion"}


def test_continuation(case):
    diagram = sweep.continuation(case.model, "x", case.family.span, at=case.x, cycles=False)
    crossings = diagram.points.query("kind == 'branch_point'")["value"].to_numpy()
    for limit in case.limits().values():
        assert np.abs(crossings - limit).min() < 1e-8
    for row, x in enumerate(case.x):
        stable = diagram.at(x).query(f"stability == '{Stability.stable.name}'")
        assert len(stable) == case.steady[row]
        for state in stable[list(case.species)].to_numpy():
            case.assert_state(state, row)
