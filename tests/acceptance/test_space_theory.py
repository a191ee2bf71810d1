"""Streams, landscapes and networks against closed forms and independent solvers."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from sweep.errors import SweepWarning
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.space.transport import Transport

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

LOGISTIC = sweep.Model(
    lambda t, y, p: y * (p.r - p.c * y), ["N"], {"r": 1, "c": 1}, nonnegative=True, initial=[0.1]
)
INERT = {"r": 0, "c": 0}


def growth(ds):
    return ds["eigenvalue_real"].isel(mode=0).values.ravel()


def persists(ds):
    assert (ds["stability"] == Stability.stable).all()
    return ds["present"].values.reshape(ds["outcome"].size, -1).any(axis=1).tolist()


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_persistence_in_a_stream_with_lethal_ends():
    """It needs r > v²/4D + Dπ²/L² (Speirs & Gurney 2001). Here vL/D is 100."""
    D, least = 0.01, 25 + 0.01 * np.pi**2
    stream = sweep.disperse(LOGISTIC, cells=800, D=D, velocity=1, boundary="absorbing")
    ds = sweep.run(stream, {"r": [1, 0.98 * least, 1.02 * least]})
    assert persists(ds) == [False, False, True]
    assert_allclose(growth(ds)[:2], ds["r"][:2] - least, atol=0.03)
    # The same cells are too wide for a tenth of the diffusion, but only if growth is fast.
    with pytest.warns(SweepWarning, match="too wide for this flow.*1,000 cells"):
        sweep.estimate(stream, params={"D": D / 10, "r": 300})
    sweep.estimate(stream, params={"D": D / 10})


def test_a_stream_with_inflow_and_outflow_ends_has_its_critical_length():
    """With k² = r/D - q² and q = v/2D, kL = 2 arctan(q/k) (Ballyk et al. 1998)."""
    k = brentq(lambda k: k - 2 * np.arctan(5 / k), 0.1, np.pi)
    ends = ("inflow", "outflow")
    stream = sweep.disperse(LOGISTIC, cells=100, D=0.1, velocity=1, boundary=ends)
    assert_allclose(growth(sweep.run(stream)), 1 - 0.1 * (25 + k**2), rtol=2e-3)


@pytest.mark.parametrize("D", [0, 1e-3])
def test_flow_is_second_order_however_little_diffusion_there_is(D):
    errors = []
    for cells in (20, 40, 80):
        ring = sweep.disperse(LOGISTIC, cells=cells, D=D, velocity=-1, boundary="periodic")
        x = (np.arange(cells) + 0.5) / cells
        ds = sweep.simulate(
            ring, None, 2 + np.sin(2 * np.pi * x)[:, None], times=[0.7], params=INERT
        )
        exact = 2 + np.sin(2 * np.pi * (x + 0.7)) * np.exp(-D * 4 * np.pi**2 * 0.7)
        errors.append(abs(ds["state"].values.ravel() - exact).max())
    assert (orders(errors) > 1.8).all()

    step = sweep.simulate(ring, None, (x < 0.3)[:, None], times=[0.01, 0.2, 1], params=INERT)
    assert step["state"].min() >= 0
    assert_allclose(step["state"].mean("x"), 0.3, rtol=1e-7)


def test_coefficients_that_vary_are_second_order_up_to_the_ends():
    """A steady inflow is carried down a stream that speeds up, and dies on the way."""

    def slopes(x, y):
        density, flux = y
        return [((1 + x**2) * density - flux) / (0.2 + 0.3 * x), -density]

    path = solve_ivp(slopes, (1, 0), [1, 2], rtol=1e-11, atol=1e-12, dense_output=True).sol
    errors = []
    for cells in (20, 40):
        stream = sweep.disperse(
            LOGISTIC,
            cells=cells,
            D=lambda p: 0.2 + 0.3 * p.x,
            velocity=lambda p: 1 + p.x**2,
            boundary=("inflow", "outflow"),
            inflow=3,
        )
        ds = sweep.simulate(stream, times=[100], params={"r": -1, "c": 0})
        exact = path(ds["x"].values)[0] * 3 / path(0)[1]
        errors.append(abs(ds["state"].values.ravel() - exact).max())
    assert errors[-1] < 2e-3
    assert orders(errors) > 1.8


def test_klausmeiers_bands_move_uphill_and_are_a_cycle():
    """Klausmeier (1999), with water that only flows, beside a Fourier method."""
    length, speed, cells = 25, 182.5, 100
    lines = ["dw/dt = a - w - w*n^2", "dn/dt = w*n^2 - m*n"]
    local = sweep.Model.from_equations(lines, {"a": 2, "m": 0.45}, nonnegative=True)
    slope = sweep.disperse(
        local, cells=cells, span=(0, length), D=[0, 1], velocity=[-speed, 0], boundary="periodic"
    )
    ds = sweep.run(slope, initial=lambda p: [0.3, 3 + jnp.cos(2 * np.pi * p.x / length)]).squeeze()
    assert ds["outcome"] == Outcome.cycle

    count = 40
    k = 2j * np.pi * np.fft.fftfreq(count, length / count)
    first, second = (
        np.fft.ifft(k[:, None] ** n * np.fft.fft(np.eye(count)), axis=0).real for n in (1, 2)
    )

    def rates(t, y):
        w, n = y.reshape(2, -1)
        return np.append(2 - w - w * n**2 + speed * first @ w, w * n**2 - 0.45 * n + second @ n)

    def jacobian(t, y):
        w, n = map(np.diag, y.reshape(2, -1))
        own = np.eye(count)
        return np.block(
            [[speed * first - own - n**2, -2 * w * n], [n**2, 2 * w * n - 0.45 * own + second]]
        )

    times = np.linspace(40, 60, 21)
    start = np.append(np.full(count, 0.3), 3 + np.cos(2 * np.pi * np.arange(count) / count))
    plants = solve_ivp(rates, (0, 60), start, "Radau", times, rtol=1e-5, jac=jacobian).y[count:]

    def uphill(profiles):
        turned = np.unwrap(np.angle(np.fft.fft(profiles, axis=0)[1]))
        return -np.polyfit(times, turned, 1)[0] * length / (2 * np.pi)

    assert uphill(plants) > 0
    assert_allclose(ds["period"], length / uphill(plants), rtol=5e-3)
    assert_allclose(ds["maximum"].sel(species="n"), plants.max(), rtol=2e-2)
    course = sweep.simulate(slope, initial=ds["state"].values, times=times)
    ours = course["state"].sel(species="n").squeeze().values.T
    assert_allclose(uphill(ours), uphill(plants), rtol=5e-3)


@pytest.mark.parametrize(
    ("cells", "solve"), [((8, 12), "list"), ((9, 13), "band"), ((10, 14), "iterate")]
)
def test_a_rectangles_critical_size(cells, solve, monkeypatch):
    """With lethal sides it needs r > Dπ²(1/a² + 1/b²) (Kierstead & Slobodkin 1953)."""
    monkeypatch.setattr(Transport, "fills_in", lambda *_: solve != "list")
    monkeypatch.setattr(Transport, "is_iterative", lambda *_: solve == "iterate")
    spans, least = ((0, 1), (0, 2)), 0.1 * np.pi**2 * 1.25
    plane = sweep.disperse(
        LOGISTIC, ("x", "y"), cells=cells, span=spans, D=0.1, boundary="absorbing"
    )
    ds = sweep.run(plane, {"r": [0.97 * least, 1.03 * least]})
    assert persists(ds) == [False, True]
    # The sines are the cells' own modes too.
    along = [
        0.4 * (n / side) ** 2 * np.sin(np.pi * np.arange(1, 5) / (2 * n)) ** 2
        for n, side in zip(cells, (1, 2), strict=True)
    ]
    modes = np.sort(np.add.outer(*along), axis=None)[:5]
    assert_allclose(ds["eigenvalue_real"][0, 0, :5], 0.97 * least - modes, rtol=1e-6)


def test_a_masked_disc_has_its_critical_radius():
    """It needs r > D (2.405 / radius)² (Skellam 1951)."""
    x = (np.arange(24) + 0.5) / 12 - 1
    disc = np.hypot(x, x[:, None]) < 1
    island = sweep.disperse(
        LOGISTIC, ("x", "y"), cells=24, span=(-1, 1), D=1, boundary="absorbing", habitat=disc
    )
    ds = sweep.run(island).squeeze()
    assert_allclose(growth(ds), 1 - 2.4048**2, rtol=0.03)
    assert (np.isnan(ds["state"]) == ~disc).all()


def test_wind_carries_a_plume_across_a_plane():
    wind = {"x": 1, "y": -0.5}
    plane = sweep.disperse(
        LOGISTIC, ("x", "y"), cells=(40, 32), span=((0, 5), (0, 4)), D=0.05, velocity=wind
    )

    def plume(x, y, t):
        width = 0.2 + 4 * 0.05 * t
        return jnp.exp(-((x - 1.5 - t) ** 2 + (y - 2.5 + t / 2) ** 2) / width) / width

    ds = sweep.simulate(plane, initial=lambda p: [plume(p.x, p.y, 0)], times=[1], params=INERT)
    exact = plume(ds["x"].values[:, None], ds["y"].values, 1)
    assert_allclose(ds["state"].squeeze(), exact, atol=0.05 * exact.max())


@pytest.mark.parametrize("backend", ["simd", "xla"])
def test_a_source_feeds_a_sink(backend):
    """One way only: the source loses D × weight, and the sink is fed by it (Pulliam 1988)."""
    pair = sweep.patches(LOGISTIC, [[0, 2], [0, 0]], D=0.25, local={"r": [1, -1]})
    ds = sweep.run(pair, {"r[0]": [0.4, 1.5]}, backend=backend)
    assert persists(ds) == [False, True]
    assert_allclose(ds["state"][1].squeeze(), [1, (np.sqrt(3) - 1) / 2], rtol=1e-9)
    assert_allclose(ds["eigenvalue_real"].squeeze(), [[-0.1, -1], [-1, -np.sqrt(3)]], rtol=1e-9)


def test_a_turing_threshold_on_a_network_follows_from_its_laplacian():
    """Each eigenvalue Λ of the Laplacian gives those of J - ΛD (Othmer & Scriven 1971)."""
    random = np.random.default_rng(1)
    links = np.triu(random.random((30, 30)) < 0.12, 1) | np.eye(30, k=1, dtype=bool)
    links = (links | links.T) * 1.0
    modes = np.linalg.eigvalsh(np.diag(links.sum(axis=1)) - links)

    def exact(D):
        return np.linalg.eigvals(
            [[2, 4], [-3, -4]] - modes[:, None, None] * np.diag([0.2, D])
        ).real.max()

    least = brentq(exact, 0.2, 20)
    lines = ["du/dt = 2 - 4*u + u^2*v", "dv/dt = 3*u - u^2*v"]
    network = sweep.patches(sweep.Model.from_equations(lines, nonnegative=True), links, D=0.2)
    even = np.array([2, 1.5])
    starts = {"even": even, "uneven": even * (1 + 0.01 * random.random((30, 2)))}
    ds = sweep.run(network, {"D[v]": [0.5 * least, 0.98 * least, 1.02 * least]}, starts)
    assert_allclose(
        growth(ds.sel(initial="even")), [exact(D) for D in ds["D[v]"].values], rtol=1e-7
    )
    patterned = ds["state"].sel(initial="uneven", species="u").std("patch") > 1e-6
    assert patterned.values.tolist() == [False, False, True]


def test_an_epidemic_keeps_its_hosts_while_its_count_of_cases_has_no_end():
    lines = ["dS/dt = R/10 - b*S*I", "dI/dt = b*S*I - I", "dR/dt = I - R/10", "dC/dt = b*S*I"]
    local = sweep.Model.from_equations(lines, {"b": 3}, nonnegative=True)
    network = sweep.patches(local, [[0, 1, 2], [0, 0, 1], [3, 0, 0]], D=0.2)
    ds = sweep.run(network, {"b": [0.2, 3]}, [0.99, 0.01, 0, 0]).squeeze()
    assert_allclose(ds["state"].sel(species=list("SIR")).sum(["patch", "species"]), 3, rtol=1e-7)
    assert np.isnan(ds["state"].sel(species="C")).all("patch").values.tolist() == [False, True]


def test_a_fast_exchange_between_stages_does_not_hold_the_steps_back():
    """Only half of each patch's population grows, so their sum is logistic at half the rate."""
    lines = ["du/dt = u*(1 - u) - 1e6*(u - v)", "dv/dt = 1e6*(u - v)"]
    pair = sweep.patches(sweep.Model.from_equations(lines, nonnegative=True), 1 - np.eye(2), D=1)
    ds = sweep.simulate(pair, initial=[0.2, 0], times=[10], max_steps=2000)
    assert_allclose(ds["state"], 1 / (1 + 9 * np.exp(-5)), rtol=1e-4)


def test_spots_on_a_plane_come_to_rest():
    """Mimura & Murray (1978). The Jacobian of a pattern is one on which iteration fails."""
    lines = ["du/dt = ((35 + 16*u - u^2)/9 - v)*u", "dv/dt = (u - 1 - 0.4*v)*v"]
    local, D = sweep.Model.from_equations(lines, nonnegative=True), np.array([0.03, 1])
    plane = sweep.disperse(local, ("x", "y"), cells=21, span=(0, 7), D=D)
    start = np.array([5, 10]) * (1 + 0.01 * np.random.default_rng(0).random((21, 21, 2)))
    ds = sweep.run(plane, initial=start, max_steps=2000).squeeze()
    assert ds["stability"] == Stability.stable
    y = ds["state"].values
    around, (u, v) = np.pad(y, ((1, 1), (1, 1), (0, 0)), "edge"), np.moveaxis(y, -1, 0)
    bend = 9 * (np.diff(around[:, 1:-1], 2, axis=0) + np.diff(around[1:-1], 2, axis=1))
    reaction = np.stack([(35 + 16 * u - u**2) / 9 - v, u - 1 - 0.4 * v], axis=-1) * y
    assert_allclose(reaction, -D * bend, atol=1e-9)
    assert np.ptp(u) > 5
