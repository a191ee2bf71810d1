"""The page of `sweep view`, in a browser. Its results are built from known states."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from support.competition import equilibria
from support.results import (
    exact_competition,
    landscape,
    result,
    ricker,
    search,
    searched_competition,
    with_stops,
)
from sweep.analysis.regions import Catalogue, regions
from sweep.cli import main
from sweep.dynamics.results import MEANINGS
from sweep.errors import InputError
from sweep.plot.region_key import key
from sweep.view import page, records, tiles
from sweep.view.page import write_page
from sweep_kernels.outcomes import Outcome

STORE = Path(__file__).parent.parent / "store" / "format_1.zarr"
X, ALPHA = np.linspace(0.02, 0.97, 20), np.linspace(0.13, 1.93, 10)
SHOWN = 5.1e-4  # the rounding to four digits


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("sweep.store.blocks.BLOCK_NUMBERS", 2000)
    monkeypatch.setattr(records, "BLOCK_NUMBERS", 500)
    monkeypatch.setattr(tiles, "_MOST_POINTS_IN_A_TILE", 7)


def noise(*shape):
    """Two species with densities that neither repeat nor deflate."""
    return np.random.default_rng(0).uniform(1, 9, (*shape, 1, 2))


def call(*words, code=0):
    ran = CliRunner().invoke(main, ["view", *map(str, words)], catch_exceptions=False)
    assert ran.exit_code == code, ran.output
    return ran


@pytest.mark.parametrize(
    ("make", "note"),
    [(exact_competition, "4 given starts"), (searched_competition, "a search found")],
)
def test_a_place_shows_its_stable_states_in_its_colour(reader, small_blocks, make, note):
    ds = make(X, ALPHA)
    codes = regions(ds)
    catalogue = Catalogue.of(codes)
    entries, places = key(catalogue.regions, catalogue.species, "auto")
    assert note in reader.open(ds).text("#notes")
    assert not reader.omissions and not reader.text("#omissions")
    for i, j in [(0, 0), (19, 9), (10, 9), (3, 8), (10, 4), (16, 5)]:
        reader.point((i + 0.5) / 20, (j + 0.5) / 10)
        assert reader.place() == {"x": f"{X[i]:g}", "alpha": f"{ALPHA[j]:g}"}
        exact = equilibria(X[i], ALPHA[j])
        stable = sorted(
            exact.states[exact.stable].tolist(), key=lambda y: np.flatnonzero(y).tolist()
        )
        shown = sorted(reader.communities(), key=list)
        assert shown == [
            {f"N{k + 1}": pytest.approx(n, SHOWN) for k, n in enumerate(y) if n} for y in stable
        ]
        if make is exact_competition:
            assert set(reader.texts("h3")) == {"stable steady state"}
            rates = sorted(float(each.split()[-1]) for each in reader.texts(".facts"))
            np.testing.assert_allclose(rates, np.sort(exact.leading[exact.stable]), rtol=SHOWN)
        code = int(codes[i, j])
        assert reader.text(".here .name") == catalogue.regions[code].name()
        assert reader.colour((i + 0.25) / 20, (j + 0.2) / 10) == entries[places[code]].colour


def test_zooming_panning_and_holding(reader):
    mouse = reader.open(result(noise(40, 40), {"a": np.arange(40), "b": np.arange(40)})).tab.mouse
    assert reader.point(0.26, 0.76).place() == {"a": "10", "b": "30"}
    mouse.wheel(0, -700)
    reader.tab.wait_for_selector("#range:has-text('a from 7 to 17; b from 22 to 32')")
    assert reader.point(0.95, 0.1).place() == {"a": "17", "b": "23"}
    mouse.down()
    reader.point(0.45, 0.1)
    mouse.up()
    assert reader.settled().text("#range") == "a from 12 to 22; b from 22 to 32"
    reader.tab.click("#whole")
    reader.settled().point(0.01, 0.01)
    mouse.down()
    mouse.up()
    assert reader.point(0.9, 0.9).place() == {"a": "0", "b": "0"}
    assert reader.press("ArrowUp").press("ArrowLeft").place() == {"a": "0", "b": "1"}


def test_further_axes_slide_in_order_and_can_be_turned_to(reader, small_blocks):
    high = noise(5, 4, 3)
    high[:, :, 1, :, 1] = 0
    coords = {"K": [0.01, 0.1, 1, 10, 100], "m": [4.0, 3, 2, 1], "h": [0.5, 0.9, 0.1]}
    reader.open(result(high, coords)).point(0.3, 0.1)
    assert "(log scale)" in reader.text("#range")
    for notch, k in enumerate([2, 0, 1]):
        reader.tab.fill("#sliders input", str(notch))
        assert reader.settled().place() == {"K": "0.1", "m": "1", "h": str(coords["h"][k])}
        np.testing.assert_allclose(reader.densities(), high[1, 3, k, :, : 2 - k % 2], rtol=SHOWN)
        assert reader.text("p.absent") == "at zero: N2" * (k == 1)
        assert ("alone" in reader.text("#legend .name")) == (k == 1)
    reader.tab.select_option("#y", label="h")
    assert reader.settled().point(0.9, 0.1).place() == {"K": "100", "m": "1", "h": "0.1"}
    assert reader.text("#sliders output") == "m = 1"


def test_one_axis_with_cycles_doubts_and_extreme_densities(reader):
    high = np.array([[1.23456e-250, 9.99996e120], [6, 4], [3, 0], [np.nan, np.nan]])[:, None]
    low = high.copy()
    low[1] = [2, -1]
    outcome = np.array(["steady", "cycle", "steady", "failed"])[:, None]
    stability = np.array(["stable", "undetermined", "unstable", "undetermined"])[:, None]
    ds = result(high, {"r": [1, 2, 3, 4]}, low=low, outcome=outcome, stability=stability)
    cycle = ds["outcome"] * 0.0 + [[np.nan], [1], [np.nan], [np.nan]]
    ds["period"] = 6.25 * cycle
    ds["multiplier"] = (0.5 * cycle).drop_attrs().assign_attrs(long_name=MEANINGS["multiplier"])
    assert reader.open(ds).point(0.1).densities() == [[1.235e-250, 1e121]]
    assert reader.point(0.4).densities() == [[4, 2, 6, 1.5, -1, 4]]
    assert reader.text("h3") == "stable cycle"
    assert reader.text(".facts") == "period 6.25; Floquet multiplier 0.5"
    assert reader.point(0.6).text("h3") == "unstable steady state"
    assert "only unstable" in reader.text(".here .warning")
    assert not reader.point(0.9).densities()
    assert "failed (1 point" in reader.text("#legend")


def test_a_table_of_sites_is_drawn_as_dots(reader):
    high = noise(5)
    ds = result(high, {"point": np.arange(5)}).assign_coords(
        site=("point", ["007", "b", "twin of b", "d", "nowhere"]),
        lat=("point", [50, 40, 40, 45, np.nan]),
        lon=("point", [0.0, 10, 10, 5, 1]),
        A=(("point", "species"), np.arange(10).reshape(5, 2)),
    )
    place = reader.open(ds).point(0.04, 0.96).place()
    assert place == {"point": "0", "site": "007", "lat": "50", "lon": "0", "A": "0, 1"}
    np.testing.assert_allclose(reader.densities(), high[0], rtol=SHOWN)
    assert "lack of a value: 1 point" in reader.text("#range")
    assert "hides 1 other point" in reader.point(0.96, 0.04).text("#point .warning")
    assert {reader.place()["site"], reader.press("ArrowLeft").place()["site"]} == {"b", "twin of b"}


def test_a_raster_has_north_up_and_shows_its_layers(reader):
    high, layer = noise(2, 3), np.array([[np.nan, 2, 3], [4, 5, 6]])
    outcome = np.where(np.isnan(layer), "not_run", "steady")[..., None]
    ds = result(high, {"lat": [50.0, 40], "lon": [0.0, 1, 2]}, outcome=outcome)
    reader.open(ds.assign_coords(K=(("lon", "lat"), layer.T)))
    assert reader.point(0.9, 0.9).place() == {"lat": "50", "lon": "2", "K": "3"}
    np.testing.assert_allclose(reader.densities(), high[0, 2], rtol=SHOWN)
    assert reader.point(0.1, 0.9).text(".here .name") == "not run"
    assert reader.place()["K"] == "missing" and not reader.densities()


@pytest.mark.parametrize("make", [result, search])
def test_dispersal_shows_a_location_or_the_whole_interval(reader, make):
    high = noise(3, 2, 4).swapaxes(2, 3)
    high[..., 2:, 0] = 0
    ds = make(high, {"a": [1, 2, 3], "D": [0.1, 0.2]}, along="x")
    reader.open(ds).point(0.9, 0.1)
    assert "N1 + N2" in reader.text(".here .name")
    profile = high[2, 0, 0]
    extremes = np.column_stack([profile.min(axis=0), profile.max(axis=0)])
    np.testing.assert_allclose(reader.densities()[0], extremes.ravel(), rtol=SHOWN)
    reader.open(ds.isel(D=[0])).point(0.9, 0.9)
    assert reader.place() == {"a": "3", "D": "0.1", "x": "0.875"}
    assert reader.text(".here .name") == "N2 alone"
    np.testing.assert_allclose(reader.densities()[0], profile[3], rtol=SHOWN)


def test_one_point_and_no_attractors(reader):
    assert reader.open(result([[1.0, 2]], {})).densities() == [[1, 2]]
    reader.open(search(np.zeros((3, 0, 2)), {"r": [1, 2, 3]}))
    assert reader.text(".here .name") == "no attractor found"


def test_thinned_numbers_are_never_another_points(reader):
    high = noise(150, 150)
    reader.open(result(high, {"a": np.arange(150), "b": np.arange(150)}), megabytes=0.08)
    assert reader.path.stat().st_size <= 80_000
    assert "region of all 150 × 150" in reader.text("#omissions") == reader.omissions[0]
    parts = []
    for _ in range(5):
        parts.append(".here" if reader.press("ArrowRight").densities() else ".nearest")
        assert ("holds no numbers" in reader.text(".here")) == (parts[-1] == ".nearest")
        a, b = map(int, reader.place(parts[-1]).values())
        np.testing.assert_allclose(reader.densities(parts[-1]), high[a, b], rtol=SHOWN)
    assert set(parts) == {".here", ".nearest"}


def test_a_thinned_map_shows_only_the_points_that_it_has(reader, monkeypatch):
    monkeypatch.setattr(page, "_MOST_ON_THE_MAP", 300)
    high = noise(90, 80, 3)
    reader.open(result(high, {"a": np.arange(90), "b": np.arange(80), "c": np.arange(3)}))
    assert "thinned to 10 × 10 × 3 of the store's 90 × 80 × 3" in reader.text("#omissions")
    a, b, c = map(int, reader.point(0.33, 0.71).place().values())
    assert abs(a - 30) <= 5 and abs(b - 57) <= 5
    np.testing.assert_allclose(reader.densities(), high[a, b, c], rtol=SHOWN)


@pytest.mark.parametrize(("make", "slots"), [(result, "initial"), (search, "attractor")])
def test_labels_stay_text(reader, make, slots):
    label = "</script><img src=x onerror=alert(1)><!-- $a$ &amp; ${b} 'é\""
    ds = make(noise(2, 2, 2, 2)[..., 0, :], {"a": [1, 2], "b": [1, 2], label: [label, "other"]})
    ds = ds.assign_coords({"species": [label, "__proto__"], slots: [label, "two"]})
    ds["a"].attrs["units"] = label
    reader.open(ds.assign_attrs(model=label))
    assert not reader.tab.locator("img").count()
    assert reader.tab.title() == reader.text("h1") == reader.texts("tbody th")[0] == label
    assert reader.text("#sliders output") == f"{label} = {label}"
    for selector in ("#legend .name", ".here .name", "#x", "article >> nth=0"):
        assert label in reader.text(selector)


def test_a_page_that_was_cut_short_says_so(reader):
    text = reader.open(result(noise(3), {"a": [1, 2, 3]})).path.read_text(encoding="utf-8")
    start = text.index('id="packed-tiles">') + 30
    reader.path.write_text(text[:start] + text[start + 8 :], encoding="utf-8")
    assert "cannot be shown" in reader.visit(reader.path).text("#omissions")
    assert not reader.densities()


def test_the_command_shows_an_unfinished_store_of_the_first_format(reader, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not call(STORE).output
    assert reader.visit(Path("format_1.html")).point(0.2, 0.2).densities() == [[1, 2]]
    assert reader.text("article .faint") == "from low, high"
    assert reader.point(0.8, 0.2).text(".here .name") == "not run"


def test_the_command_says_what_it_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_ON_THE_MAP", 2)
    said = call(STORE, "-o", tmp_path / "new" / "map.html").stderr
    assert "thinned to 1 × 2 of the store's 2 × 2 points" in said


def test_bad_input_leaves_an_old_page_alone(tmp_path):
    old = tmp_path / "old.html"
    old.write_text("old")
    assert "ends in .html" in call(STORE, "-o", tmp_path / "map.png", code=2).output
    assert "no store" in call(tmp_path / "none.zarr", "-o", old, code=3).output
    for size in ("0", "nan", "0.001"):
        assert "--max-size" in call(STORE, "-o", old, "--max-size", size, code=2).output
    with pytest.raises(InputError, match="whole result"):
        write_page(result(noise(2), {"a": [1, 2]}).drop_vars("outcome"), old)
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]


def test_a_map_has_its_own_words_and_a_stop_its_time(reader):
    ds = ricker([0.5, 1.8, 1.9])
    ds["outcome"][2] = Outcome.stopped
    reader.open(with_stops(ds, [12.0])).point(0.8)
    assert reader.text("h3") == "stable fixed point"
    assert reader.text(".facts") == "leading multiplier -0.8; deviations alternate in sign"
    reader.point(0.99)
    assert reader.text("h3") == reader.text(".here .name") == "stopped by an event"
    assert reader.text(".facts") == "at generation 12" and reader.densities() == [[1]]


@pytest.mark.parametrize("order", [("x", "y"), ("y", "x")])
def test_a_landscape_is_the_map_and_each_cell_has_its_densities(reader, order):
    reader.open(landscape(order)).point(0.9, 0.2)
    assert reader.place() == {"k": "1", "x": "2", "y": "0"} and reader.densities() == [[3, 1]]
    reader.point(0.9, 0.8)
    assert reader.text(".here .name") == "no habitat" and not reader.densities()
