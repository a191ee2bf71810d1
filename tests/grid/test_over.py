import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support.logistic import logistic
from sweep.errors import InputError, SweepWarning
from sweep.grid.grid import locate
from sweep.grid.over import build_grid

MODEL = logistic()


def every_value(grid):
    values = grid.values(grid.locate(np.arange(grid.size)))
    return {each.key: value for each, value in zip(grid.swept, values, strict=True)}


@given(st.lists(st.integers(1, 6), min_size=1, max_size=4))
def test_points_are_numbered_in_c_order(shape):
    numbers = np.arange(np.prod(shape))
    found = locate(numbers, dict(zip("abcd", shape, strict=False))).along
    np.testing.assert_array_equal(
        [found[d] for d in sorted(found)], np.unravel_index(numbers, shape)
    )


def test_axes_form_a_cartesian_grid_in_the_order_given():
    grid = build_grid(MODEL, {"r": [1, 2, 3], "k[B]": range(2)})
    assert list(grid.sizes.items()) == [("r", 3), ("k[B]", 2)]
    assert grid.targets == (("r", ()), ("k", (1,)))
    values = every_value(grid)
    assert values["r"].tolist() == [1, 1, 2, 2, 3, 3]
    assert values["k[B]"].tolist() == [0, 1, 0, 1, 0, 1]


def test_a_vast_grid_is_never_held_whole():
    axis = np.arange(10_000.0)
    tracemalloc.start()
    grid = build_grid(MODEL, {"x": axis, "r": axis, "k[0]": axis})
    values = grid.values(grid.locate(np.array([1234_5678_9012])))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [value.item() for value in values] == [1234, 5678, 9012]
    assert peak < 10e6


def test_a_table_keeps_its_labels_and_row_names():
    table = pd.DataFrame(
        {"site": ["fen", None, "tor"], "x": pd.array([1, None, 3], "Int64"), "k[0]": [4, 5, 6]},
        index=[10, 20, 30],
    )
    grid = build_grid(MODEL, table)
    assert grid.coords["site"].values.tolist() == ["fen", "", "tor"]
    assert grid.coords["point"].values.tolist() == [10, 20, 30]
    assert grid.usable(np.arange(3)).tolist() == [True, False, True]
    np.testing.assert_array_equal(every_value(grid)["x"], [1, np.nan, 3])


def test_a_named_index_is_a_column():
    grid = build_grid(MODEL, pd.DataFrame({"x": [1, 2], "r": [3, 4]}).set_index("x"))
    assert every_value(grid)["x"].tolist() == [1, 2]


def test_a_table_can_be_given_by_its_path(tmp_path):
    (tmp_path / "sites.csv").write_text("site,x\nfen,0.25\ntor,0.75\n")
    assert every_value(build_grid(MODEL, tmp_path / "sites.csv"))["x"].tolist() == [0.25, 0.75]


@pytest.mark.parametrize("slip", ["R", " r ", "r (1/day)", "r [1/day]"])
def test_a_column_that_nearly_names_a_parameter_gets_a_warning(slip):
    with pytest.warns(SweepWarning, match="kept as a label.*'r'") as caught:
        grid = build_grid(MODEL, pd.DataFrame({"x": [1.0], slip: [2.0]}))
    assert [each.key for each in grid.swept] == ["x"]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("parameter", "slip"), [("alpha", "α"), ("α", "alpha"), ("K1", "K₁")])
def test_so_does_one_in_another_alphabet(parameter, slip):
    model = sweep.Model(lambda t, y, p: -y, ["N"], {"x": 1, parameter: 1})
    with pytest.warns(SweepWarning, match=f"kept as a label.*{parameter!r}"):
        build_grid(model, pd.DataFrame({"x": [1.0], slip: [2.0]}))


def test_rasters_broadcast_by_name_and_take_species_by_name():
    x = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("lat", "lon"))
    maps = xr.Dataset(
        {
            "r": ("lon", [7, 8, 9]),
            "x": x,
            "k[0]": x.T + 10,
            "k": (("species", "lat"), [[1, 2], [3, 4]]),
        },
        {"species": ["B", "A"]},
    )
    grid = build_grid(MODEL, maps)
    values = every_value(grid)
    assert list(grid.sizes) == ["lat", "lon"]
    assert values["r"].tolist() == [7, 8, 9] * 2
    assert values["k[0]"].tolist() == [10, 11, 12, 13, 14, 15]
    assert values["k"].tolist() == [[3, 1]] * 3 + [[4, 2]] * 3


def test_a_dimension_of_the_grid_is_not_taken_for_an_array_parameter():
    maps = xr.Dataset({name: (("lat", "lon"), np.ones((3, 2))) for name in ("x", "k")})
    assert [each.array.value_shape for each in build_grid(MODEL, maps).swept] == [(), ()]


def test_a_no_data_code_is_masked():
    maps = xr.Dataset({"x": ("lat", [1, -9999, 3], {"_FillValue": -9999})})
    assert build_grid(MODEL, maps).usable(np.arange(3)).tolist() == [True, False, True]


def test_a_map_axis_named_like_a_parameter_gets_a_warning():
    maps = xr.Dataset({"r": (("y", "x"), np.ones((2, 2)))}, {"x": [5e5, 6e5]})
    with pytest.warns(SweepWarning, match="only a position"):
        build_grid(MODEL, maps)


def test_skipped_points_are_counted_over_a_product():
    sites = pd.DataFrame({"x": [1, np.nan, 3]})
    maps = xr.Dataset({"r": ("lat", [np.nan, 1, 2, np.nan])})
    grid = build_grid(MODEL, [sites, {"k": [1, 2, 3, 4, 5]}, maps])
    assert grid.size - grid.skipped == 2 * 5 * 2 == sum(each.size for each in grid.scan(7))


@pytest.mark.parametrize(
    ("over", "params", "words"),
    [
        ({"xx": [1]}, None, "Did you mean 'x'"),
        ({3: [1]}, None, "named by text"),
        ({"x": []}, None, "is empty"),
        ({"x": 0.5}, None, "one number"),
        ({"x": [0, np.nan]}, None, "NaN"),
        ({"x": np.ma.masked_less([0, 1], 1)}, None, "masked"),
        ({"x": ["low", "high"]}, None, "real number"),
        ({"x": np.ones((2, 2))}, None, r"shape \(2, 2\)"),
        ({"k": np.ones((4, 3))}, None, r"arrays of shape \(2,\)"),
        ({"k[2]": [1]}, None, "no element"),
        ({"k[0]": [1], "k[A]": [2]}, None, "same parameter"),
        ([{"x": [1]}, {"x": [2]}], None, "twice"),
        ({"x": [1]}, {"x": 2}, "fixed in params"),
        ({"k": [1]}, {"k[0]": 2}, "fixed in params"),
        ([1, 2], None, "must be a mapping"),
        (pd.DataFrame({"x": []}), None, "is empty"),
        (pd.DataFrame({"site": ["a"], "X": [1]}), None, "No column.*Did you mean 'x'"),
        (pd.DataFrame({"x": [1, "n/a"]}), None, "'n/a' at position 1"),
        (pd.DataFrame({"x": [np.inf]}), None, "infinity"),
        (pd.DataFrame({"x": [np.nan, 1], "r": [1, np.nan]}), None, "nothing to run"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), None, "two columns"),
        (xr.Dataset({"k": ("species", [1, 2])}, {"species": ["A", "C"]}), None, "model's names"),
        (xr.Dataset({"x": ("species", [1, 2])}), None, "must match"),
    ],
)
def test_bad_grids_are_explained(over, params, words):
    with pytest.raises(InputError, match=words):
        build_grid(MODEL, over, params)


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"x": [0.5]}, "spatial coordinate"),
        (pd.DataFrame({"x": [0.5], "r": [1]}), "spatial coordinate"),
        ({"D": [0, -1e-3]}, "negative"),
        (pd.DataFrame({"D[B]": [np.nan, -1.0]}), "negative"),
    ],
)
def test_bad_grids_of_a_dispersing_model_are_explained(over, words):
    with pytest.raises(InputError, match=words):
        build_grid(sweep.disperse(MODEL, cells=4, D=0.1), over)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"m_1": [1, 2]}, r"elements of 'm', name them like 'm\[0\]'"),
        ({"//alpha": [1, 2]}, "If it is the parameter 'alpha'"),
        ({"y": [5, 6]}, "look like a position"),
        ({"x": [0.5, -9999]}, "holds -9999"),
        ({"x": np.float32([0.5, -3.4e38])}, "holds -3.4e"),
    ],
)
def test_a_doubtful_table_is_swept_with_one_warning(columns, words, tmp_path):
    model = sweep.models.competition()
    table = pd.DataFrame({"x": [0.1, 0.2], **columns})
    with pytest.warns(SweepWarning, match=words):
        assert [each.key for each in build_grid(model, table).swept] == ["x"]
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(SweepWarning) as said:
        build_grid(model, tmp_path / "a.csv")
    assert len(said) == 1


def test_labels_give_way_to_the_names_of_the_result(tmp_path):
    names = {"state": "state_", "species": "species_", "period": "period__", "N/ha": "N_ha"}
    sites = pd.DataFrame({"x": [0.5], "period_": ["mine"], **{name: [name] for name in names}})
    with pytest.warns(SweepWarning, match="so the label of that name is called"):
        sweep.run(MODEL, sites, store=tmp_path / "a.zarr")
        ds = sweep.run(MODEL, sites, store=tmp_path / "a.zarr")
    assert {name: ds[new].item() for name, new in names.items()} == {name: name for name in names}
    assert ds["period_"].item() == "mine" and ds["state"].dtype == float
