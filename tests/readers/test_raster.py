import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.errors import InputError, ParseError, SweepWarning
from sweep.store.export import geotiff

rasterio = pytest.importorskip("rasterio")

# Logistic growth with harvest: N = K (1 - E) where E < 1.
MODEL = sweep.Model.from_equations(
    "N' = N*(1 - N/K) - x*N", params={"K": 10, "x": 0.5}, initial=[1], nonnegative=True
)
SEA = -3.4e38
EFFORT = np.array([[0.25, 0.5, SEA, 1.5], [0.75, 2, 0.125, SEA], [0.5, 0.5, 3, 0.25]])
DEGREES = rasterio.Affine(1 / 6, 0, 5, 0, -1 / 6, 48)
METRES = rasterio.Affine(30, 0, 500_000, 0, -30, 5_600_000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, values=EFFORT, **options):
    values = np.reshape(values, (-1, *np.shape(values)[-2:]))
    profile = {"crs": "EPSG:4326", "transform": DEGREES, "dtype": "float32", "nodata": SEA}
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(name, "w", **shape, **profile | options) as file:
        file.write(values.astype(file.dtypes[0]))
    return name


@pytest.mark.filterwarnings("ignore:2 of 12 points")
@pytest.mark.parametrize(("crs", "transform"), [("EPSG:4326", DEGREES), ("EPSG:32632", METRES)])
def test_a_range_map_lies_where_its_climate_did(crs, transform, monkeypatch):
    monkeypatch.setattr(geotiff, "_NUMBERS_PER_BLOCK", 8)
    capacity = np.arange(1, 13).reshape(3, 4)
    over = {
        "x": write("wc2.1_10m_bio_1.tif", crs=crs, transform=transform),
        "K": write("k.asc", capacity, crs=crs, transform=transform, dtype="int16", nodata=-9999),
    }
    ds = sweep.run(MODEL, over, store="a.zarr")
    exact = np.where(EFFORT == SEA, np.nan, capacity * np.maximum(1 - EFFORT, 0))
    north, east = ds["state"].dims[:2]

    sweep.export(ds, "all.tif")
    sweep.export(ds["present"].any("initial").sortby(north).sortby(east, False), "flipped.tif")
    sweep.export(ds[["state"]].isel({north: [1], east: slice(1, None)}), "part.tif")
    sweep.export(ds[["state"]].isel({east: slice(1, None)}), "part.nc")
    with rasterio.open("all.tif") as file:
        assert file.descriptions[0] == "present initial=default species=N"
        band = file.descriptions.index("state initial=default species=N") + 1
        np.testing.assert_allclose(file.read(band), exact, atol=1e-8)
    with rasterio.open("flipped.tif") as file:
        assert file.read(1).tolist() == np.where(EFFORT == SEA, 255, EFFORT < 1).tolist()
    places = {"all.tif": (0, 0), "flipped.tif": (0, 0), "part.tif": (1, 1)}
    for name, (column, row) in (places | {"netcdf:part.nc:state": (1, 0)}).items():
        with rasterio.open(name) as file:
            assert file.crs.to_string() == crs
            assert file.xy(0, 0) == pytest.approx(rasterio.transform.xy(transform, row, column))
            assert file.res == pytest.approx((transform.a, transform.a))
    sweep.export(ds, "a.csv")
    assert "spatial_ref" not in pd.read_csv("a.csv")


def test_an_esri_grid_keeps_every_digit():
    head = (
        "NCOLS 2\r\nNROWS 2\r\nXLLCENTER 10\r\nYLLCENTER 50\r\nCELLSIZE 1\r\nNODATA_value -9999\r\n"
    )
    Path("rain.txt").write_text(head + "0.1 -9999\r\n3 123456.789\r\n", newline="")
    maps = sweep.read_raster("rain.txt", crs="EPSG:4326")
    np.testing.assert_array_equal(maps["rain"], [[0.1, np.nan], [3, 123456.789]])
    assert (maps["lat"].values.tolist(), maps["lon"].values.tolist()) == ([51, 50], [10, 11])
    assert sweep.read_raster("rain.txt")["rain"].dims == ("northing", "easting")


@pytest.mark.parametrize(
    ("values", "words"),
    [("1 2\n3", "holds 3 values"), ("1 2 3\n4 5 6", "promises 4"), ("1 2\nNA 4", "line 7: 'NA'")],
)
def test_a_damaged_grid_is_not_filled_with_zeros(values, words):
    Path("a.asc").write_text(f"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n{values}\n")
    with pytest.raises(ParseError, match=words):
        sweep.read_raster("a.asc")


def test_a_bil_grid_of_tenths_of_a_degree():
    head = "BYTEORDER I\nNROWS 2\nNCOLS 2\nNBITS 16\nULXMAP 5\nULYMAP 9\nXDIM 1\nYDIM 1\n"
    Path("tmin.hdr").write_text(head + "NODATA -9999\n")
    values = np.array([[-35, 120], [-9999, 7]], "<i2")
    values.tofile("tmin.bil")
    np.testing.assert_array_equal(sweep.read_raster("tmin.bil")["tmin"], [[-35, 120], [np.nan, 7]])
    values.ravel()[:3].tofile("tmin.bil")
    with pytest.raises(ParseError, match="cut short"):
        sweep.read_raster("tmin.bil")


def test_bands_are_unpacked_named_and_cropped():
    write("bio.tif", [np.full((3, 4), 20), np.full((3, 4), -32768)], dtype="int16", nodata=-32768)
    with rasterio.open("bio.tif", "r+") as file:
        file.scales, file.offsets = (0.1, 1), (-1, 0)
    maps = sweep.read_raster("bio.tif", bounds=(5.2, 47.7, 5.5, 48))
    np.testing.assert_allclose(maps["bio_1"], np.ones((2, 2)))
    np.testing.assert_allclose(maps["lon"], [5.25, 5 + 5 / 12])
    assert maps["bio_2"].isnull().all()
    with rasterio.open("bio.tif", "r+") as file:
        file.descriptions = ("x", "K")
    assert list(sweep.read_raster("bio.tif")) == ["x", "K"]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"transform": rasterio.Affine(1 / 6, 0, 5.1, 0, -1 / 6, 48)}, "lon is 5.08"),
        ({"values": EFFORT[:2]}, "lat has 3 values in one, and 2"),
        ({"crs": "EPSG:4230"}, "projections differ"),
        ({"crs": None}, "name it with `crs`"),
        ({"transform": rasterio.Affine(1, 0.5, 5, 0.5, -1, 48)}, "rotated"),
        ({"values": [EFFORT, EFFORT]}, "holds 2 maps"),
    ],
)
def test_maps_that_do_not_line_up_are_refused(other, words):
    with pytest.raises(InputError, match=words):
        sweep.run(MODEL, {"x": write("a.tif"), "K": write("b.tif", **other)})


def test_messages_fit_the_file(monkeypatch):
    with pytest.raises(InputError, match=r"over=\{'K': 'a.tif'\}"):
        sweep.run(MODEL, write("a.tif"))
    with pytest.raises(InputError, match="0 to 1 north, as it runs from 47"):
        sweep.read_raster("a.tif", bounds=(5, 0, 6, 1))
    with pytest.raises(InputError, match="does not reproject"):
        sweep.read_raster("a.tif", crs="EPSG:32632")
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[:30])
    with pytest.raises(ParseError, match="cannot be read as a raster"):
        sweep.read_raster("cut.tif")
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    with pytest.raises(InputError, match=r"ode-sweep\[geo\]"):
        sweep.read_raster("a.tif")


def test_a_geotiff_needs_even_pixels_and_says_what_it_assumes():
    plain = xr.DataArray(np.eye(3), {"lat": [1, 2, 3], "lon": [1, 2, 3]}, name="n")
    with pytest.warns(SweepWarning, match="WGS 84"):
        sweep.export(plain, "a.tif")
    xr.testing.assert_equal(sweep.read_raster("a.tif")["a"].drop_vars("spatial_ref"), plain[::-1])
    with pytest.raises(InputError, match="evenly spaced"):
        sweep.export(plain.assign_coords(lon=[1, 2, 4]), "a.tif")
