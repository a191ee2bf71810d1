"""Put the map, the numbers and the program that shows them into one file."""

import base64
import hashlib
import html
import json
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from math import prod
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.regions import check_classifiable, regions
from sweep.analysis.regions.reading import slots_of
from sweep.errors import InputError, StoreError
from sweep.model.places import NETWORK, cell_dims
from sweep.plot import places, style
from sweep.plot.region_notes import notes, reach
from sweep.plot.selection import swept
from sweep.store.export import write_whole
from sweep.view import coordinates
from sweep.view.packing import DIGITS, packed_integers, packed_json
from sweep.view.records import FACTS, verdicts
from sweep.view.region_map import legend
from sweep.view.thinning import Lattice, TooLarge, count, fitted, indexers
from sweep.view.tiles import pack_tiles

MEGABYTES = 10.0

_SCRIPTS = ("unpack", "elements", "scales", "plane", "chart", "map", "panel", "main")
_MOST_ON_THE_MAP = 2**25  # what a browser holds with ease
_MOST_ALONG_AN_AXIS = 2**20
_SHARE_FOR_THE_MAP = 0.6
_LONGEST_PARAMETER = 200


class _Map(NamedTuple):
    ds: xr.Dataset  # only the points that are on it
    notes: list[str]
    parts: dict[str, str]


def write_page(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    megabytes: float = MEGABYTES,
    resources: Sequence[str] = (),
) -> list[str]:
    """Write a result of `run` or `attractors` as a page of at most `megabytes`.

    Returns what the page says of the points that it had to leave out.
    """
    target = check_page_path(path)
    check_classifiable(ds)
    if not 0 < megabytes < np.inf:
        raise InputError(f"--max-size must be a number of megabytes above zero, not {megabytes}.")
    grid, space = swept(ds), cell_dims(ds)
    if not grid and not space:
        grid = ["point"]
        ds = ds.assign(ds.expand_dims(grid).data_vars).assign_attrs(grid=grid)
    local = bool(space) and sum(ds.sizes[dim] > 1 for dim in grid) < 2
    # With one swept axis, space runs across the map, as in the summary plot.
    dims = [*grid, *space] if local else grid
    sizes = {dim: ds.sizes[dim] for dim in grid}
    ds = ds.assign_coords({dim: np.arange(n) for dim, n in sizes.items() if dim not in ds.coords})
    title = str(ds.attrs.get("model", "ode-sweep"))
    room = int(1e6 * megabytes) - len(_html(title, {}).encode())

    def pack_map(kept: Lattice) -> _Map:
        if (longest := max(map(len, kept.values()), default=0)) > _MOST_ALONG_AN_AXIS:
            raise TooLarge(longest / _MOST_ALONG_AN_AXIS)
        return _map(
            ds.isel(indexers(kept, sizes)), dims, local, resources, _SHARE_FOR_THE_MAP * room
        )

    cells = prod(ds.sizes[dim] for dim in space) if local else 1
    on_map, drawn = fitted(pack_map, sizes, _MOST_ON_THE_MAP // cells)
    map_sizes = {dim: len(each) for dim, each in on_map.items()}
    about = _about(drawn, dims)
    room -= sum(map(len, drawn.parts.values()))

    def pack_numbers(kept: Lattice) -> dict[str, str]:
        tiles = pack_tiles(drawn.ds.isel(indexers(kept, map_sizes)), grid, room)
        index = {
            "kept": [np.diff(kept[dim], prepend=0).tolist() for dim in grid],
            "blocks": tiles.blocks,
            "omissions": _omissions(sizes, on_map, kept),
        }
        parts = {"about": packed_json(about | index), "tiles": ",".join(tiles.texts)}
        if (size := sum(map(len, parts.values()))) > room:
            raise TooLarge(size / max(room, 1))
        return parts

    numbered, parts = fitted(pack_numbers, map_sizes, room)  # no point takes under a byte
    page = _html(title, drawn.parts | parts).encode()
    write_whole(target, lambda draft: draft.write_bytes(page))
    return _omissions(sizes, on_map, numbered)


def check_page_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The name of a page ends in .html, like {target.stem or 'map'}.html.")
    if target.is_dir():
        raise StoreError(f"{str(target)!r} is a folder. Choose another name for the page.")
    return target


def _map(
    ds: xr.Dataset, dims: list[str], local: bool, resources: Sequence[str], room: float
) -> _Map:
    def checked(parts: dict[str, str]) -> dict[str, str]:
        if (size := sum(map(len, parts.values()))) > room:
            raise TooLarge(size / max(room, 1))
        return parts

    parts = checked({"axes": packed_json(coordinates.axes(ds, dims))})
    codes = regions(ds, local=local, resources=resources or None).transpose(*dims)
    parts |= {"legend": packed_json(legend(codes)), "regions": packed_integers(codes.values)}
    origin = reach(codes.attrs, " ") or "The attractors that a search found"
    return _Map(ds, [origin, *notes(codes)], checked(parts))


def _about(drawn: _Map, dims: list[str]) -> dict[str, Any]:
    ds, space = drawn.ds, cell_dims(drawn.ds)
    slot, species = slots_of(ds), [str(name) for name in ds["species"].values]
    searched, kind = slot == "attractor", ds.attrs.get("space", "interval")
    words = [
        *drawn.notes,
        f"regions are those of the whole {kind}" if space and space[0] not in dims else "",
        f"numbers to {DIGITS} digits",
    ]
    fixed = {
        name: coordinates.spelt(value)
        for name, value in json.loads(ds.attrs.get("params", "{}")).items()
    }
    first = coordinates.first_axes(ds, dims, json.loads(ds.attrs.get("swept", "[]")))
    if len(space) > 1 and space[0] in dims:
        first = places.map_axes(ds)
    elif space and space[0] in first:
        first.reverse()
    return {
        "notes": [note for note in words if note],
        "params": [
            f"{name} = {words if len(words) <= _LONGEST_PARAMETER else '(many values)'}"
            for name, words in fixed.items()
        ],
        "shape": [ds.sizes[dim] for dim in dims],
        "firstAxes": first,
        "space": _space(ds) if space else None,
        "species": species,
        "colours": [style.colour(index) for index in range(len(species))],
        "searched": searched,
        "slots": [str(label) for label in ds[slot].values],
        "facts": FACTS,
        "isMap": "discrete_time" in ds.attrs,
        "verdicts": verdicts("discrete_time" in ds.attrs),
        "digits": DIGITS,
    }


def _space(ds: xr.Dataset) -> dict[str, Any]:
    """The cells of a landscape are in rows, and patches have no positions but their order."""
    dims = cell_dims(ds)
    shape, is_network = [ds.sizes[dim] for dim in dims], ds.attrs.get("space") == NETWORK
    is_line = len(dims) == 1 and not is_network
    return {
        "name": dims[0],
        "shape": shape,
        "cells": ds[dims[0]].values.tolist() if is_line else list(range(prod(shape))),
        "patches": [str(name) for name in ds[dims[0]].values] if is_network else None,
        "eastFirst": places.map_axes(ds) == dims,
    }


def _omissions(sizes: Mapping[str, int], on_map: Lattice, numbered: Lattice) -> list[str]:
    def shape(kept: Lattice) -> str:
        return " × ".join(f"{len(each):,}" for each in kept.values())

    whole, said = " × ".join(f"{size:,}" for size in sizes.values()), []
    if count(on_map) < prod(sizes.values()):
        said.append(
            f"The map is thinned to {shape(on_map)} of the store's {whole} points, so a narrow "
            "region may be missing."
        )
    if count(numbered) < count(on_map):
        said.append(
            f"The page holds the region of all {shape(on_map)} points of the map, but densities "
            f"and stability for only {shape(numbered)} of them."
        )
    return said


def _html(title: str, parts: Mapping[str, str]) -> str:
    def asset(name: str) -> str:
        return files("sweep.view").joinpath("assets").joinpath(name).read_text(encoding="utf-8")

    def digest(text: str) -> str:
        return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()

    look = asset("page.css")
    script = "\n".join(['"use strict";', *(asset(f"{name}.js") for name in _SCRIPTS)])
    return Template(asset("page.html")).substitute(
        dict.fromkeys(("about", "axes", "legend", "regions", "tiles"), "") | dict(parts),
        title=html.escape(title),
        style=look,
        style_digest=digest(look),
        script=script,
        script_digest=digest(script),
    )
