"""Figures, regions and exports of a landscape and a network, from states that are written down."""

import json

import numpy as np
import pandas as pd
import pytest

import sweep
from support.figures import colours_at, names_at
from support.results import landscape, network
from sweep.errors import InputError
from sweep.plot import style


@pytest.mark.parametrize("order", [("x", "y"), ("y", "x")])
def test_a_landscape_lies_east_across_and_its_mask_is_no_absence(order):
    ds = landscape(order)
    figure = sweep.plot.summary(ds, select={"k": 1})
    names = ["N1 alone", "coexistence: N1 + N2", "no habitat"]
    shown = names_at(figure, [(0, 1), (2, 0), (2, 1)])
    assert shown == [name.replace("1", "₁").replace("2", "₂") for name in names]
    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    assert dict(zip(table["name"], table["points"], strict=True)) == dict(
        zip(names, [8, 2, 2], strict=True)
    )
    figure = sweep.plot.profiles(ds, species="N1", select={"k": 1})
    lightest, outside = colours_at(figure, [(2, 0), (2, 1)])
    assert (lightest[:5], outside) == ("#fde7", style.NO_HABITAT.lower())
    means = sweep.plot.gradient(ds, "k").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(means, [9 / 5, 18 / 5])
    with pytest.raises(InputError, match="no habitat"):
        sweep.plot.gradient(ds, select={"x": 2, "y": 1})


def test_a_geotiff_has_no_data_outside_the_habitat(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    with pytest.warns(sweep.errors.SweepWarning, match="no projection"):
        sweep.export(landscape()[["present"]].sel(k=1, species="N2"), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.read(1).tolist() == [[0, 0, file.nodata], [0, 0, 1]]


def test_links_stay_with_their_patches_and_point_the_stronger_way(tmp_path):
    ds = network()
    for shown in (ds, ds.sortby("patch")):
        ax = sweep.plot.profiles(shown).axes[0]
        lines, dots = ax.collections
        assert [sorted(each.tolist()) for each in lines.get_segments()] == [
            [[0, 0], [1, 2]],
            [[1, 2], [3, 1]],
        ]
        assert dict(zip(dots.get_offsets()[:, 0], dots.get_array(), strict=True)) == {
            0: 1,
            1: 2,
            3: 0,
        }
        (arrow,) = [each for each in ax.texts if each.arrow_patch]
        assert arrow.xy[0] > arrow.xyann[0] > 1
    assert names_at(sweep.plot.summary(ds), [(1, 2), (3, 1)]) == ["N₁ alone", "none present"]
    spots = sweep.plot.profiles(ds.drop_vars(["x", "y"])).axes[0].collections[1].get_offsets()
    np.testing.assert_allclose(np.linalg.norm(spots - spots[0], axis=1), [0, 1, 2], atol=0.02)
    sweep.export(ds, tmp_path / "patches.csv")
    assert pd.read_csv(tmp_path / "patches.csv")["patch"].tolist() == json.loads(ds.links)["patch"]
    with pytest.raises(InputError, match="drawn whole"):
        sweep.plot.profiles(ds, select={"patch": ["c", "a"]})
