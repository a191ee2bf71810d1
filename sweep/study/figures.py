"""The plots that a study or the command asks for by name."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from sweep.analysis.regions import grid_of, is_search
from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.model.places import cell_dims
from sweep.spelling import suggest
from sweep_kernels.garbage import importing

_LONG_RUN = ("summary", "gradient", "stability", "lyapunov", "orbit_diagram", "stop_time")
_IN_TIME = ("trajectories", "space_time")
_IN_SPACE = ("space_time", "profiles")
KINDS = (*_LONG_RUN, *_IN_TIME, "profiles")


class Shape(NamedTuple):
    """What decides the plots that a result allows. It is known before the result is."""

    grid: Mapping[str, int]
    names: Sequence[str]  # of the dimensions and coordinates
    species: Sequence[str]
    in_time: bool
    space: Sequence[str]  # its dimensions
    sampled: bool
    searched: bool
    stops: bool

    @property
    def in_space(self) -> bool:
        return bool(self.space)

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Shape":
        grid = {dim: ds.sizes[dim] for dim in grid_of(ds)}
        names = [str(name) for name in (*ds.dims, *ds.coords)]
        return cls(
            grid,
            names,
            ds["species"].values.tolist(),
            ds.attrs.get("kind") == "simulate",
            cell_dims(ds),
            name_of(ds, "samples") is not None,
            is_search(ds),
            name_of(ds, "stop_time") is not None,
        )


class Drawing(NamedTuple):
    """A checked call of a function in `sweep.plot`."""

    kind: str
    path: Path
    options: dict[str, Any]

    def draw(self, ds: xr.Dataset) -> None:
        _function(self.kind)(ds, path=self.path, **self.options)


def plan_drawing(kind: str | None, path: Path, options: dict[str, Any], shape: Shape) -> Drawing:
    """Refuse what could not be drawn. With no `kind`, choose the one that suits the result."""
    with importing():
        from sweep.plot.style import check_path

    check_path(path)
    select = options.get("select", {})
    if not isinstance(select, dict):
        raise InputError(f"select must be a table, like {{ alpha = 0.6 }}, not {select!r:.60}.")
    for name in [*select, *(options[axis] for axis in ("x", "y") if axis in options)]:
        if name not in shape.names:
            choices = suggest(name, dict.fromkeys(shape.names))
            raise InputError(f"The result has no dimension {name!r} to plot or select. {choices}")
    free = [dim for dim, size in shape.grid.items() if size > 1 and dim not in select]
    shape = shape._replace(space=[dim for dim in shape.space if dim not in select])
    kind = (kind or _suitable(shape, len(free))).lower().replace("-", "_")
    if kind not in KINDS:
        raise InputError(f"Unknown kind of plot {kind!r}. {suggest(kind, KINDS)}")
    parameters = list(inspect.signature(_function(kind)).parameters)
    known = [name for name in parameters[1:] if name not in ("ax", "path", "local")]
    for name in options:
        if name not in known:
            raise InputError(f"A {kind} plot has no key {name!r}. {suggest(name, known)}")
    chosen = options.get("species", [])
    for name in chosen if isinstance(chosen, list) else [chosen]:
        if name not in shape.species:
            raise InputError(f"Unknown species {name!r}. {suggest(name, shape.species)}")
    _check_fit(kind, shape, free)
    return Drawing(kind, path, options)


def _function(kind: str) -> Any:
    from sweep import plot  # only a study that draws waits for matplotlib

    return getattr(plot, kind)


def _suitable(shape: Shape, free: int) -> str:
    if shape.in_time and len(shape.space) > 1:
        return "profiles"
    if shape.in_time:
        return "space_time" if shape.in_space else "trajectories"
    if shape.searched or free + shape.in_space >= 2:
        return "summary"
    return "profiles" if shape.in_space else "orbit_diagram" if shape.sampled else "gradient"


def _check_fit(kind: str, shape: Shape, free: list[str]) -> None:
    if shape.searched and kind != "summary":
        raise InputError(
            f"A {kind} plot needs a sweep from given starts, and this is a search for attractors. "
            "Draw a summary, or see its densities with `sweep view`, or give starts and turn the "
            "search off."
        )
    if kind in _IN_TIME and not shape.in_time:
        raise InputError(f"A {kind} plot needs a result in time. Give times, like 0:100:201.")
    if kind in _IN_SPACE and not shape.in_space:
        raise InputError(f"A {kind} plot needs a model with dispersal, and more than one place.")
    if kind == "space_time" and len(shape.space) > 1:
        raise InputError(
            f"A landscape leaves no axis for time. Select one value of {shape.space[1]}, or draw "
            "profiles."
        )
    if kind in ("stability", "lyapunov", "orbit_diagram") and shape.in_time:
        raise InputError(f"A {kind} plot needs the long run. Leave out times.")
    if kind == "stop_time" and not shape.stops:
        raise InputError("A stop_time plot needs an event that stops, like when N < 0.01: stop.")
    if kind == "orbit_diagram" and not shape.sampled:
        raise InputError("An orbit diagram needs samples. Give the setting samples, like 100.")
    if kind in ("summary", "stability", "lyapunov", "stop_time") and len(free) > 2:
        raise InputError(
            f"A {kind} plot has two axes, but {', '.join(free)} all vary. Select one value of "
            f"the others, like {free[-1]} = 0.5."
        )
    if kind in _LONG_RUN and not shape.grid and not shape.in_space:
        raise InputError(f"A {kind} plot needs a swept parameter. Add one to the grid.")
