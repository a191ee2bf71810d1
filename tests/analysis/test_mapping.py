"""The search for every attractor, against closed forms and oracles that try every subset."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from support import competition, symmetric
from support.communities import users_competition
from support.stores import contents, count_solves, fill_disk_after
from support.symmetric import by_subset
from support.systems import lorenz
from sweep.analysis import refine, regions
from sweep.analysis.mapping import patch, result, rounds
from sweep.analysis.mapping.tiling import Cloud, Lattice
from sweep.analysis.regions import Catalogue
from sweep.errors import InputError, StoreError, SweepWarning

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

BORDER = 1e-9


def search(model, over, **options):
    return sweep.attractors(model, over, fractions=False, **options)


def plane(size):
    return {"x": np.linspace(0, 1, size), "alpha": np.linspace(0.1, 2, size)}


def assert_is_the_oracle(ds, exact):
    clear = exact.margin() > BORDER
    assert clear.mean() > 0.99
    assert (by_subset(ds) == exact.stable)[clear].all()
    listed = ds["exists"].values & clear[..., None]
    assert exact.distance(ds["state"].values)[listed].max() < 1e-9
    leading = exact.leading[..., ds["holds"].values @ 2 ** np.arange(4)]
    np.testing.assert_allclose(ds["lyapunov"].values[listed], leading[listed], atol=1e-9)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(rounds, "_TILE", (150, 150))
    monkeypatch.setattr(rounds, "_HARD_TILE", (32, 32))


def test_the_competition_map_is_the_oracles(small_tiles):
    over = plane(60)
    ds = search(users_competition(), over, coarse=4)
    assert_is_the_oracle(ds, competition.equilibria(over["x"][:, None], over["alpha"]))
    assert ds["resolved"].all()


def test_three_axes_in_any_order(small_tiles):
    alpha = np.random.default_rng(0).permutation(np.linspace(0.11, 2, 14))
    x, fourth = np.linspace(1, 0.01, 13), np.linspace(0.12, 0.9, 9)
    ds = search(users_competition(), {"x": x, "alpha": alpha, "b[3]": fourth}, coarse=3)
    for place, b in enumerate(fourth):
        exact = competition.equilibria(x[:, None], alpha, b=(0, 0, 0.5, b))
        assert_is_the_oracle(ds.isel({"b[3]": place}), exact)


def test_a_table_of_sites_with_gaps_and_twins(small_tiles):
    random = np.random.default_rng(1)
    table = pd.DataFrame({"x": random.random(700), "alpha": random.uniform(0.1, 2, 700)})
    table.iloc[:30], table.loc[40, "x"] = table.iloc[30], np.nan
    with pytest.warns(SweepWarning, match="1 of 700 points lack a value"):
        ds = search(users_competition(), table, coarse=5)
    assert (ds["count"][40], ds["resolved"][40], ds["outcome"][40]) == (0, False, 0)
    rest = table.drop(40)
    assert_is_the_oracle(ds.isel(point=rest.index), competition.equilibria(rest.x, rest.alpha))


@pytest.mark.parametrize("seed", range(3))
def test_random_symmetric_communities(seed):
    model, x, a = symmetric.community(8, seed), np.linspace(0, 1, 48), np.linspace(0.1, 2, 48)
    margin = symmetric.margins(model, x, a)
    assert abs(margin).min() > BORDER
    assert (margin > 0).sum(axis=-1).max() > 2
    assert (by_subset(search(model, {"x": x, "a": a}, coarse=5, samples=8)) == (margin > 0)).all()


def test_a_community_that_persists_only_between_the_points_of_the_lattice():
    # s0 resists s1 only for x > 0.52, and s2 only for x < 0.54. Either invader excludes it.
    matrix = np.full((8, 8), 2.0) - 2 * np.eye(8)
    growth = {"b": [1, 2.52, 1.46, *[-1] * 5], "m": [0, -1, 1, *[0] * 5]}
    model = symmetric.community(8, 0).replace(params={"A": matrix, **growth})
    x = np.linspace(0.001, 1, 400)
    ds = search(model, {"x": x, "a": [1.0]}, coarse=5, samples=1)
    assert (by_subset(ds)[:, 0, 1] == ((x > 0.52) & (x < 0.54))).all()


def test_a_heteroclinic_cycle_is_one_attractor_without_the_species_that_it_excludes():
    # May & Leonard (1975): it attracts if α < 1 < β and α + β > 2. A fourth dies at the rate x.
    matrix = np.pad([[0, 0.8, 1.6], [1.6, 0, 0.8], [0.8, 1.6, 0]], (0, 1))
    params = {"A": matrix, "b": [1, 1, 1, 0], "m": [0, 0, 0, -1]}
    model = symmetric.community(4, 0).replace(params=params)
    ds = search(model, {"x": np.geomspace(3e-3, 1, 4), "a": [0.7, 1.0]}, samples=8)
    assert ds["attractor"].values.tolist() == ["s0+s1+s2", "s0+s1+s2 heteroclinic"]
    assert (ds["exists"].values == np.eye(2)).all()


def budworm():
    equation = "N' = r*N*(1 - N/q) - N^2/(1 + N^2)"
    return sweep.Model.from_equations(equation, {"r": 0.5, "q": 10}, nonnegative=True)


def test_both_branches_of_the_budworm_reach_their_folds(small_tiles):
    r, q = np.linspace(0.05, 0.8, 70), np.linspace(1, 40, 50)
    ds = search(budworm(), {"r": r, "q": q}, coarse=4)
    assert ds["attractor"].values.tolist() == ["N (1)", "N (2)"]
    for i, j in np.ndindex(ds["count"].shape):
        roots = np.roots([r[i] / q[j], -r[i], 1 + r[i] / q[j], -r[i]])
        stable = np.sort(roots[roots.imag == 0].real)[::2]
        state = ds["state"].values[i, j, :, 0]
        np.testing.assert_allclose(state[state == state], stable, rtol=1e-8)
    # Well short of the cusp, at q = 3√3, the refuge lies below N = √3 and the outbreak above.
    state = ds["state"].sel(q=slice(12, None), species="N")
    assert state[..., 0].max() < 3**0.5 < state[..., 1].min()


def test_a_branch_is_found_a_hair_from_its_fold():
    # The folds lie at r = 2N³ / (1 + N²)², q = 2N³ / (N² - 1) (Ludwig, Jones & Holling 1978).
    folds = np.sort(np.roots([2, -10, 0, 10]))[1:]
    folds = 2 * folds**3 / (1 + folds**2) ** 2
    r = np.append(np.linspace(0.1, 0.8, 200), np.outer(folds, [1 - 1e-7, 1 + 1e-7]))
    ds = search(budworm(), {"r": r, "q": [10.0]}, coarse=5)
    assert (ds["count"][:, 0] == 1 + ((r > folds.min()) & (r < folds.max()))).all()


def test_a_cycle_beside_a_steady_state():
    # Bautin's normal form: a stable cycle with u² + v² = (b + √(b² + 4μ)) / 2.
    growth = "(mu + b*(u^2 + v^2) - (u^2 + v^2)^2)"
    equations = [f"u' = u*{growth} - v", f"v' = v*{growth} + u"]
    model = sweep.Model.from_equations(equations, {"mu": 0, "b": 1})
    mu, b = np.linspace(-1.01, 0.5, 24)[:, None], np.linspace(-1, 2, 21)
    ds = search(model, {"mu": mu[:, 0], "b": b}, coarse=3, samples=8)
    assert ds["attractor"].values.tolist() == ["steady", "cycle"]
    cycles = (mu > 0) | ((b > 0) & (b**2 + 4 * mu > 0))
    assert (ds["exists"].values == np.dstack(np.broadcast_arrays(mu < 0, cycles))).all()
    radius = np.sqrt((b + np.sqrt(abs(b**2 + 4 * mu)))[cycles] / 2)
    np.testing.assert_allclose(ds["maximum"].values[cycles, 1, 0], radius, rtol=1e-4)


def test_a_conserved_total_is_kept_and_its_rounding_makes_no_second_state():
    equations = ["S' = w*R - beta*S*I", "I' = beta*S*I - g*I", "R' = g*I - w*R"]
    model = sweep.Model.from_equations(equations, {"beta": 1, "w": 0.1, "g": 0.5}, nonnegative=True)
    beta = 0.25 + np.linspace(-0.02, 0.02, 60)
    ds = search(model, {"beta": beta}, initial=[1.9, 0.1, 0], coarse=9)
    assert (ds["count"] == 1).all()
    susceptible = ds["state"].sel(species="S").max("attractor")
    np.testing.assert_allclose(susceptible, np.minimum(2, 0.5 / beta), rtol=1e-5)
    starts = {str(share): [2 - 2 * share, share, share] for share in (0.01, 0.1, 0.4, 0.9)}
    table = sweep.analysis.region_table(regions(sweep.run(model, {"beta": beta}, starts)))
    assert (table["attractors"] == 1).all()


def test_patterns_are_found_where_the_uniform_state_is_unstable():
    # Schnakenberg's kinetics. A mode of the mesh grows where det(J - k²D) < 0.
    equations = ["u' = 0.1 - u + u^2*v", "v' = b - u^2*v"]
    local = sweep.Model.from_equations(equations, {"b": 1, "x": 0}, nonnegative=True)
    model = sweep.disperse(local, "x", D=[0.01, 0.2], cells=16)
    b = np.linspace(1, 2.4, 15)
    ds = search(model, {"b": b}, coarse=3, samples=8)
    u, waves = 0.1 + b[:, None], (32 * np.sin(np.pi * np.arange(1, 16) / 32)) ** 2
    gain = 2 * b[:, None] / u
    unstable = ((gain - 1 - 0.01 * waves) * (-(u**2) - 0.2 * waves) + gain * u**2 < 0).any(axis=1)
    profile = ds["state"].sel(species="u")
    patterned = (profile.max("x") - profile.min("x") > 1e-6).values
    assert 0 < unstable.sum() < len(b)
    assert ((ds["exists"].values & ~patterned).any(axis=1) == ~unstable).all()
    assert (patterned.sum(axis=1)[unstable] >= 2).all()


def test_fractions_add_to_the_same_result():
    lean, full = (sweep.attractors(users_competition(), plane(8), fractions=f) for f in (0, 1))
    assert set(full) - set(lean) == {"fraction", "fraction_low", "fraction_high"}
    names = ["count", "exists", "state", "resolved"]
    xr.testing.assert_allclose(lean[names], full[names])
    assert sweep.attractors is sweep.analysis.attractors


def test_a_lazy_result_reads_as_a_loaded_one(small_tiles, monkeypatch):
    loaded = search(users_competition(), plane(24), coarse=3, threads=1)
    monkeypatch.setattr(result, "_LOADED_BYTES", 0)
    lazy = pickle.loads(pickle.dumps(search(users_competition(), plane(24), coarse=3, threads=3)))
    parts = [{"x": [20, 3, 3], "attractor": 2}, {"alpha": slice(None, None, -5), "species": [1]}]
    for part in [*parts, {"x": 5, "alpha": -1}, {"x": slice(0)}, {}]:
        xr.testing.assert_identical(lazy.isel(part), loaded.isel(part))


def test_a_store_holds_the_same_for_any_chunking(small_tiles, tmp_path):
    whole = search(users_competition(), plane(24), coarse=3)
    for size in (7, None):
        store = tmp_path / str(size)
        search(users_competition(), plane(24), coarse=3, store=store, chunk_size=size)
        xr.testing.assert_identical(sweep.open(store), whole)
        xr.testing.assert_equal(xr.open_zarr(store, chunks=None)["state"], whole["state"])
        assert not (store / "_sweep" / "search").exists()


def test_a_search_that_stops_at_any_write_resumes_to_the_same_bytes(
    small_tiles, tmp_path, monkeypatch
):
    def into(store, **options):
        options = {"coarse": 3, "chunk_size": 200, "threads": 1, "bounds": (0, 1), **options}
        return search(users_competition(), plane(24), store=tmp_path / store, **options)

    solves = count_solves(monkeypatch)
    into("unbroken")
    files, all_solves, left = contents(tmp_path / "unbroken"), sum(solves), []
    # The empty store, the journal, the labels and the chunks are written in turn.
    for writes in (5, 38, 40, 42, 44, 50, 70, 90, 110):
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="disk is full"):
            fill_disk_after(patch, writes)
            into(str(writes))
        if writes == 40:
            assert not sweep.open(tmp_path / "40")["outcome"].any()
        solves.clear()
        into(str(writes))
        left.append(sum(solves))
        assert contents(tmp_path / str(writes)) == files
    assert (left[0], left[-1]) == (all_solves, 0)
    assert any(0 < count < all_solves for count in left)

    (tmp_path / "5" / "state/c/1/0/0/0").write_bytes(b"damaged")
    into("5")
    assert contents(tmp_path / "5") == files
    solves.clear()
    into("5")
    assert not solves
    with pytest.raises(StoreError, match="seed: 0 in the store, 1 now"):
        into("5", seed=1)
    with pytest.raises(StoreError, match="call: 'attractors' in the store"):
        sweep.run(users_competition(), plane(24), [1] * 4, store=tmp_path / "5")
    with pytest.raises(StoreError, match="cannot be rerun"):
        sweep.rerun(users_competition(), store=tmp_path / "5")


def test_overwriting_an_unfinished_search_keeps_nothing_of_it(small_tiles, tmp_path, monkeypatch):
    call = {"over": plane(24), "coarse": 3, "store": tmp_path / "s"}
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="disk is full"):
        fill_disk_after(patch, 44)
        search(users_competition(), **call)
    ds = search(users_competition(), params=competition.VARIANT_B, overwrite=True, **call)
    x, alpha = plane(24).values()
    assert_is_the_oracle(ds, competition.equilibria(x[:, None], alpha, **competition.VARIANT_B))


def test_one_point_with_no_attractor_can_be_stored(tmp_path):
    with pytest.warns(SweepWarning, match="1 of 1 points are in doubt"):
        ds = search(users_competition(), None, t_max=1e-3, store=tmp_path / "s")
    assert (ds["count"], ds["exists"].sum(), ds["resolved"]) == (0, 0, False)


def test_a_limit_is_told_again_by_a_finished_store(tmp_path, monkeypatch):
    monkeypatch.setattr(patch, "_MOST_INVASIONS", 3)
    for _ in range(2):
        with pytest.warns(SweepWarning, match="too many communities"):
            ds = search(users_competition(), plane(3), store=tmp_path / "s")
        assert ds.attrs["assembly_cut_short"] == 1


def test_chaos_that_may_be_a_transient_is_told():
    """Lorenz's chaos lies beside two foci below 24.74, and is the only attractor above."""
    options = {"initial": {"left": [-8, -8, 23], "right": [8, 8, 23]}, "bounds": (-20, 30)}
    with pytest.warns(SweepWarning, match="At 1 points chaos lies beside another attractor"):
        ds = search(lorenz, {"rho": [24.2, 28]}, samples=4, max_steps=30_000, **options)
    assert ds["count"].values.tolist() == [3, 1]


def test_a_refined_search_equals_the_full_one():
    def meanings(codes):
        return np.array([str(region) for region in Catalogue.of(codes).regions])[codes.values]

    fine = refine(users_competition(), plane(150), coarse=9)
    assert fine["computed"].mean() < 0.4
    assert fine.attrs["starts"] == "search"
    full = regions(search(users_competition(), plane(150)))
    assert (meanings(fine["region"]) == meanings(full)).all()


@settings(max_examples=40)
@given(st.lists(st.integers(2, 14), min_size=1, max_size=3), st.integers(2, 5), st.booleans())
def test_tiles_own_each_point_once_and_solve_it_after_its_parent(shape, side, as_cloud):
    numbers = np.arange(np.prod(shape))
    steps = np.cumprod([1, *shape[:0:-1]])[::-1]
    tiling = Lattice([np.arange(size) * step for size, step in zip(shape, steps, strict=True)])
    if as_cloud:
        tiling = Cloud(numbers, tiling.positions(numbers), len(shape))
    lattice = tiling.lattice(side)
    nodes = lattice.tile(0, lattice.size, None).numbers
    tiles = [tiling.tile(k, 40, lattice) for k in range(tiling.count(40))]
    assert sorted(np.concatenate([t.numbers[t.owned] for t in tiles])) == numbers.tolist()
    times = np.bincount(np.concatenate([tile.numbers for tile in tiles]))
    for tile in tiles:
        assert tile.shared[times[tile.numbers] > 1].all()
        assert np.isin(tile.levels[0].parents, nodes).all()
        solved = tile.levels[0].points.tolist()
        for level in tile.levels[1:]:
            assert np.isin(level.parents, solved).all()
            solved += level.points.tolist()
        assert sorted(solved) == list(range(len(tile.numbers)))


def test_a_search_that_cannot_fit_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"needs at least 16 TB of memory"):
        search(users_competition(), plane(10**6))
    with pytest.raises(StoreError, match="cannot fit"):
        search(users_competition(), plane(10**6), store=tmp_path / "s")
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coarse": 1}, "coarse"),
        ({"fractions": "no"}, "True or False"),
        ({"times": [1]}, "Unknown option"),
        ({"attrs": {"seed": 1}}, "which the result uses"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        sweep.attractors(users_competition(), plane(2), **options)
