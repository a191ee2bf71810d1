"""Diagrams of reaction-diffusion models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import sweep
from support.diagrams import values

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def predator_prey(D, cells):
    return sweep.disperse(sweep.models.predator_prey(m=0.3), cells=cells, D=D)


@pytest.mark.parametrize(
    ("D", "hopfs", "lost"),
    [(2e-4, [0.3228, 0.750, 1.381, 2.322], 2.572), (5e-4, [0.3666, 2.1325], 2.413)],
)
def test_thresholds_in_handling_time(D, hopfs, lost):
    """The values are from dense eigenvalues on 200 cells, which the inner pair needs."""
    diagram = sweep.continuation(predator_prey(D, 200), "k", (0.1, 3), cycles=False)
    assert_allclose(values(diagram), [*hopfs, lost], atol=6e-4)
    assert list(diagram.points["kind"]) == ["hopf"] * len(hopfs) + ["branch_point"]


def test_cycles_at_the_size_of_the_paper_and_no_bistability():
    diagram = sweep.continuation(predator_prey(2e-4, 70), "k", (0.1, 3), at=[1.0])
    hopfs = values(diagram, "hopf")
    ends = diagram.branches.query("kind == 'cycle'")[["first_value", "last_value"]]
    assert_allclose(ends, [hopfs[[0, 3]], hopfs[[1, 2]]])
    assert len(diagram.points) == 5
    between = diagram.samples.query(f"{hopfs[1]} < value < {hopfs[2]} and stability == 'stable'")
    assert set(between["branch"]) == {ends.index[0]}
    x = (np.arange(70) + 0.5) / 70

    def rates(t, flat):
        y = flat.reshape(70, 2)
        eaten = 0.1 * y[:, 0] * y[:, 1] / (1 + 0.1 * y[:, 0])
        local = [(1 - 0.02 * y[:, 0] - x) * y[:, 0] - eaten, eaten - (0.3 + x) * y[:, 1]]
        spread = 2e-4 * 70**2 * np.diff(np.pad(y, ((1, 1), (0, 0)), "edge"), 2, axis=0)
        return (np.column_stack(local) + spread).ravel()

    for number in ends.index:
        branch = diagram.branch(number)
        at = branch.isel(sample=branch.value.values == 1).squeeze("sample")
        times = np.linspace(0, float(at.period), 2001)
        start = at.state.values.ravel()
        path = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-10).y
        assert_allclose(path[:, -1], start, atol=1e-4)
        assert_allclose(path.max(1), at.maximum.values.ravel(), atol=2e-3)
        assert_allclose(path[1::2].mean(0).min(), at.spatial_mean_minimum[1], atol=1e-3)


def test_transcritical_points_agree_with_a_sweep():
    local = sweep.models.competition(m=[1, 0.8, 0], b=[0, 0, 0.5])
    model = sweep.disperse(local, cells=24, D=2e-3)
    diagram = sweep.continuation(model, "alpha", (0.1, 1.1))
    changes = diagram.points[
        diagram.samples["unstable_modes"][diagram.points["sample"]].values == 0
    ]
    alpha = np.linspace(0.1, 1.1, 101) + 1e-3
    swept = sweep.run(model, {"alpha": alpha}, [0.2, 0.2, 0.2]).squeeze("initial")
    alive = (swept.state.max("x") > 1e-9).values
    borders = np.flatnonzero((alive[1:] != alive[:-1]).any(1))
    assert len(borders) == len(changes) > 0
    assert set(changes["kind"]) == {"branch_point"}
    assert (alpha[borders] < changes["value"]).all() and (
        changes["value"] < alpha[borders + 1]
    ).all()


def _brusselator(t, y, p):
    return [2 - (p.b + 1) * y[0] + y[0] ** 2 * y[1], p.b * y[0] - y[0] ** 2 * y[1]]


def _turing(wave_numbers, D):
    """Where the determinant vanishes for a mode of the discrete Laplacian on 16 cells."""
    k = (32 * np.sin(np.pi * np.array(wave_numbers) / 32)) ** 2
    return np.sort(1 + D[0] * k + 4 * D[0] / D[1] + 4 / (D[1] * k))


def test_turing_points():
    local = sweep.Model(_brusselator, ["u", "v"], {"b": 1}, nonnegative=True)
    diagram = sweep.continuation(sweep.disperse(local, cells=16, D=[0.02, 0.1]), "b", (2, 4.5))
    assert_allclose(values(diagram), _turing([2, 3], [0.02, 0.1]), atol=1e-9)
    assert len(diagram.branches) == 3


def test_a_ring_keeps_its_uniform_cycle_and_leaves_sliding_patterns_out():
    local = sweep.Model(_brusselator, ["u", "v"], {"b": 1}, nonnegative=True)
    model = sweep.disperse(local, cells=16, D=[0.005, 0.025], boundary="periodic")
    with pytest.warns(sweep.errors.SweepWarning, match="can slide"):
        ring = sweep.continuation(model, "b", (3, 5.1))
    assert_allclose(values(ring), [*_turing([4, 6, 8], [0.005, 0.025]), 5], atol=1e-9)
    assert list(ring.points["multiplicity"]) == [2, 2, 2, 1]
    alone = sweep.continuation(local, "b", (3, 5.1))
    columns = ["period", "u_min", "u_max"]
    assert_allclose(
        *(each.at(5.1).query("kind == 'cycle'")[columns] for each in (ring, alone)), 1e-4
    )
