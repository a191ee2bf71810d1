"""A result as a tidy table (Wickham 2014): one row per observation, one column per variable."""

import csv
import math
import re
from collections.abc import Hashable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.geography import projection_name
from sweep.store.blocks import blocks_in_order
from sweep.store.export.attractor_rows import NOWHERE, AttractorRows, Places

_ROWS_PER_BLOCK = 50_000
_MOST_SPREAD = 1_000
_MOST_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[-+=@＝＋－＠]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")

Columns = dict[str, xr.Variable]


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Numbers keep every digit, and a missing one is empty."""
    sizes, columns = _columns(ds)
    texts = [each.values.ravel() for each in columns.values() if each.dtype.kind in "OUT"]
    plain = all(str(word).isascii() for word in chain(columns, *texts))
    # Excel takes a file with no byte-order mark to be in the local code page.
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(disarmed, columns))
        for rows in _rows(ds, sizes, columns, _csv_cell):
            file.writelines(",".join(row) + "\n" for row in rows)


def write_workbook(ds: xr.Dataset, path: Path) -> None:
    """Every label is a text cell, so 007 and 1-2 stay as they are."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    sizes, columns = _columns(ds)
    sparse = AttractorRows.of(ds, sizes)
    if (count := sparse.count() if sparse else math.prod(sizes.values())) > _MOST_SHEET_ROWS:
        raise InputError(
            f"The table has {count:,} rows, and a sheet holds {_MOST_SHEET_ROWS:,}. Export to "
            ".csv or .nc, or select a part first."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def typed(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _CONTROL.sub("", value))
        cell.data_type = "s"
        return cell

    sheet.append(list(map(typed, columns)))
    for rows in _rows(ds, sizes, columns, _sheet_cell):
        for row in rows:
            sheet.append(list(map(typed, row)))
    book.save(path)


def _columns(ds: xr.Dataset) -> tuple[dict[Hashable, int], Columns]:
    """The dimensions that rows run over, and each column on some of them."""
    widest = max(ds.data_vars.values(), key=lambda each: (each.ndim, "mode" not in each.dims))
    sizes = dict(ds.get("state", widest).sizes)
    names = [*sizes, *(name for name in ds.coords if name not in ds.dims), *ds.data_vars]
    placing = {
        projection_name(ds),
        *(name for name in ds.coords if "GeoTransform" in ds[name].attrs and not ds[name].ndim),
    }
    names = [name for name in names if name not in placing]
    events = {"event": dict(enumerate(ds["event"].values))} if "event" in ds.indexes else {}
    columns: Columns = {}
    for name in names:
        variable = ds[name].variable
        if "mode" in variable.dims and "mode" not in sizes:
            columns[f"leading_{name}"] = variable.isel(mode=0)
            continue
        extra = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        if math.prod(extra.values()) > _MOST_SPREAD:
            raise InputError(
                f"{name!r} has the dimensions {extra}, which do not fit in a table's columns. "
                "Export to .nc, or drop that variable."
            )
        for index in np.ndindex(*extra.values()):
            parts = (
                events.get(str(dim), {}).get(at, at) for dim, at in zip(extra, index, strict=True)
            )
            title = "_".join(map(str, (name, *parts)))
            columns[title] = variable.isel(dict(zip(extra, index, strict=True)))
    return sizes, columns


def _rows(
    ds: xr.Dataset, sizes: dict[Hashable, int], columns: Columns, cell: Any
) -> Iterator[Iterator[Any]]:
    sparse = AttractorRows.of(ds, sizes)
    return _some_rows(sparse, columns, cell) if sparse else _all_rows(sizes, columns, cell)


def _some_rows(sparse: AttractorRows, columns: Columns, cell: Any) -> Iterator[Iterator[Any]]:
    read, parts = None, []
    blanks = [cell(False if name == "exists" else None) for name in columns]
    for block, places in sparse.places(_ROWS_PER_BLOCK):
        if block != read:
            read = block
            parts = [each.isel(block, missing_dims="ignore").compute() for each in columns.values()]
        cells = (_cells_at(*each, places, cell) for each in zip(parts, blanks, strict=True))
        yield zip(*cells, strict=True)


def _cells_at(variable: xr.Variable, blank: Any, places: Places, cell: Any) -> list[Any]:
    flat = np.zeros(len(next(iter(places.values()))), np.int64)
    known = np.ones(len(flat), bool)
    for dim, size in variable.sizes.items():
        flat, known = flat * size + places[dim], known & (places[dim] != NOWHERE)
    wanted, repeats = np.unique(flat[known], return_inverse=True)
    chosen = xr.Variable("row", variable.values.ravel()[wanted], variable.attrs, fastpath=True)
    cells = np.full(len(flat), blank, object)
    cells[known] = np.array([cell(value) for value in _values(chosen)], object)[repeats]
    return cells.tolist()


def _all_rows(sizes: dict[Hashable, int], columns: Columns, cell: Any) -> Iterator[Iterator[Any]]:
    """Blocks of rows. A value is spelt by `cell` once, however many rows repeat it."""
    for block in blocks_in_order(sizes, _ROWS_PER_BLOCK):
        shape = {dim: len(range(size)[block.get(dim, slice(None))]) for dim, size in sizes.items()}
        cells = []
        for variable in columns.values():
            part = variable.isel(block, missing_dims="ignore")
            spelt = np.empty(part.size, object)
            spelt[:] = [cell(value) for value in _values(part)]
            whole = xr.Variable(part.dims, spelt.reshape(part.shape), fastpath=True).set_dims(shape)
            cells.append(whole.values.ravel().tolist())
        yield zip(*cells, strict=True)


def _values(variable: xr.Variable) -> list[Any]:
    """Plain Python values, with flags and dates as words, and None for a missing date or label."""
    values = np.asarray(variable.values).ravel()
    if values.dtype.kind in "Mm":
        dates = values.dtype.kind == "M"
        spelt = np.datetime_as_string(values, unit="auto") if dates else values.astype(str)
        return np.where(np.isnat(values), None, spelt.astype(object)).tolist()  # type: ignore
    if values.dtype.kind == "S":
        return values.astype(str).tolist()
    if values.dtype.kind == "O":
        return np.where(pd.isna(values), None, values).tolist()  # type: ignore[call-overload]
    if {"flag_values", "flag_meanings"} <= set(variable.attrs):
        codes = np.ravel(variable.attrs["flag_values"]).tolist()
        words = dict(zip(codes, variable.attrs["flag_meanings"].split(), strict=False))
        return [words.get(code, code) for code in values.tolist()]
    return values.tolist()


def _csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value) if value == value else ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int):
        return str(value)
    return "" if value is None else '"' + disarmed(str(value)).replace('"', '""') + '"'


def _sheet_cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, int | float | None) else str(value)


def disarmed(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return f"'{text}" if _FORMULA.match(text) else text
