"""Check a study from end to end, then carry it out."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from sweep.analysis.states.attractors import attractors
from sweep.argument_types import Client, Store
from sweep.errors import InputError
from sweep.grid.over import build_grid
from sweep.model.model import Model
from sweep.running import api
from sweep.store.export import check_export_path, check_store_name, export, is_geotiff
from sweep.store.export.geotiff import check_map
from sweep.study.document import Document, parse_document, read_document
from sweep.study.figures import Drawing, Shape, plan_drawing
from sweep.study.forcing import forcing_files
from sweep.study.grids import axis_values, columns_in_words, grid_files, study_grid
from sweep.study.models import study_model
from sweep.study.search import choose_search
from sweep.study.space import space_files


def run_study(
    path: str | os.PathLike[str],
    *,
    store: Store | None = None,
    overwrite: bool = False,
    client: Client = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute the study in a TOML file, and write its plots and exports.

    A study with no starts, or with the setting `search = true`, calls `sweep.attractors`.

    The store keeps the study's text in its attribute `study`. A second call computes only what
    is missing, so changing a plot costs nothing.

    Args:
        path: The study. The paths inside it start from its folder.
        store: Where to write, instead of the study's `store`.
        overwrite: Replace a store that holds another sweep.
        client: A `dask.distributed.Client` whose workers compute the chunks.
        progress: Whether to show progress. By default, only for long work in a terminal.

    Returns:
        The result of `sweep.run`, `sweep.simulate` or `sweep.attractors`, as the study asks.

    Raises:
        ParseError: The file, or one that it names, cannot be parsed.
        InputError: A file is missing, or a key or value of the study cannot be used.
        StoreError: The store holds another sweep, is in use, or cannot be written.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('''
        ... format = 1
        ... model = { builtin = "competition", options = { m = [1, 0], b = [0, 0.5] } }
        ... grid = { x = [0.2, 0.62, 0.9] }
        ... ''')
        >>> sweep.run_study("study.toml")["x"].values.tolist()
        [0.2, 0.62, 0.9]
    """
    study = prepare(read_document(path), store)
    return study.run(overwrite=overwrite, client=client, progress=progress)


@dataclass(frozen=True)
class Study:
    """A study whose files have been read, and whose outputs are known to be possible."""

    document: Document
    model: Model
    over: list[Any]
    settings: dict[str, Any]
    store: Store | None
    shape: Shape
    drawings: list[Drawing]
    exports: list[Path]
    columns: str  # which of them are swept, in words

    def run(self, **options: Any) -> xr.Dataset:
        call: Callable[..., xr.Dataset] = api.simulate if "times" in self.settings else api.run
        if self.shape.searched:
            # A study's starts are tried at every point, and a model's own only on the lattice.
            initial = self.model.initial if self.document.section("starts") else None
            call = partial(attractors, initial=initial, fractions=False)
        attrs = {"study": self.document.text, "study_folder": self._folder_from_store()}
        with self.document.explaining():
            ds = call(
                self.model, self.over, store=self.store, attrs=attrs, **self.settings | options
            )
        return self._present(ds)

    def rerun(self, **options: Any) -> xr.Dataset:
        assert self.store is not None
        return self._present(api.rerun(self.model, self.over, store=self.store, **options))

    def estimate(self, **options: Any) -> Any:
        if self.shape.searched:
            return (
                f"{math.prod(self.shape.grid.values()):,} points to search. The size and time of a "
                "search depend on the attractors that it finds, so they cannot be foretold. Time "
                "a coarser grid first."
            )
        unused = ("threshold", "chunk_size")
        settings = {name: value for name, value in self.settings.items() if name not in unused}
        return api.estimate(self.model, self.over, **settings | options)

    def _present(self, ds: xr.Dataset) -> xr.Dataset:
        for path in self.exports:
            export(ds, path)
        for drawing in self.drawings:
            with self.document.explaining("[[plots]]"):
                drawing.draw(ds)
        return ds

    def _folder_from_store(self) -> str:
        """Relative if it can be, so that a project can move as a whole."""
        folder = self.document.folder.resolve()
        if self.store is None or is_url(self.store):
            return str(folder)
        try:
            return Path(os.path.relpath(folder, Path(self.store).resolve().parent)).as_posix()
        except ValueError:  # another drive
            return str(folder)


def prepare(document: Document, store: Store | None = None) -> Study:
    model = study_model(document)
    over = study_grid(document, model)
    with document.explaining("[grid]"):
        grid = build_grid(model, over)
    with document.explaining("[settings]"):
        searched, settings = choose_search(document.section("settings"), model)
    if "times" in settings:
        with document.explaining("[settings]"):
            for key in {"spectrum", "samples"} & set(settings):
                raise InputError(f"{key} belongs to the long run. Remove it, or remove times.")
            if "t_max" in settings:
                raise InputError("t_max is for the long run, and times for a trajectory. Keep one.")
            settings["times"] = axis_values(settings["times"], "times")
    elif "event_times" in settings:
        with document.explaining("[settings]"):
            raise InputError("event_times is for a trajectory. Give times too, like 0:100:2.")
    names = [*grid.sizes, *grid.coords, *["initial", "species"] * (not searched)]
    names += ["time"] * ("times" in settings) + list(
        model.space.places.labels if model.space else ()
    )
    shape = Shape(
        grid.sizes,
        names,
        model.species,
        "times" in settings,
        model.space.places.dims if model.space else (),
        "samples" in settings,
        searched,
        any(event.stop or event.when is not None for event in model.events),
    )
    with document.explaining("[[plots]]"):
        drawings = [_drawing(document, each, shape) for each in document.sections.get("plots", [])]
    with document.explaining("export"):
        exports = _exports(document)
        if any(map(is_geotiff, exports)):
            labels = model.space.places.labels if model.space else {}
            places = {name: xr.Variable(*label) for name, label in labels.items()}
            check_map(xr.Dataset(coords={**grid.coords, **places}))
    _check_outputs(document, [*exports, *(drawing.path for drawing in drawings)])
    store = study_store(document) if store is None else store
    if store is not None:
        check_store_name(store)
    columns = columns_in_words(document, model, grid)
    return Study(document, model, over, settings, store, shape, drawings, exports, columns)


def stored_document(ds: xr.Dataset, store: Store) -> Document:
    """The study that a store was computed from."""
    if "study" not in ds.attrs:
        raise InputError(
            f"{store} was not made by a study or by `sweep run`, so it does not hold its model. "
            "Name the model with --model, or call sweep.rerun in Python."
        )
    base = Path() if is_url(store) else Path(store).resolve().parent
    folder = base / ds.attrs.get("study_folder", ".")
    return parse_document(ds.attrs["study"], f"The study in {store}", folder)


def is_url(store: Store) -> bool:
    return "://" in os.fspath(store)


def study_store(document: Document) -> Store | None:
    written = document.sections.get("store")
    if written is None:
        return Path(document.name).with_suffix(".zarr") if document.is_file else None
    return written if is_url(written) else document.path(written)


def _drawing(document: Document, entry: Any, shape: Shape) -> Drawing:
    if not isinstance(entry, dict):
        raise InputError(f"Each plot is a table under its own [[plots]], not {entry!r:.60}.")
    options = dict(entry)
    kind, file = options.pop("kind", None), options.pop("file", None)
    if not isinstance(kind, str | None) or not isinstance(file, str | None):
        raise InputError("kind and file must be text in quotes.")
    drawing = plan_drawing(kind, document.path(file or "plot.png"), options, shape)
    default = f"{Path(document.name).stem}-{drawing.kind}.png"
    return drawing if file else drawing._replace(path=document.path(default))


def _exports(document: Document) -> list[Path]:
    written = document.sections.get("export", [])
    names = [written] if isinstance(written, str) else written
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"export must be file names in quotes, not {written!r:.60}.")
    return [check_export_path(document.path(name)) for name in names]


def _check_outputs(document: Document, outputs: list[Path]) -> None:
    inputs = {path.resolve(): "the grid's data" for path in grid_files(document)}
    inputs |= {path.resolve(): "a record" for path in forcing_files(document)}
    inputs |= {path.resolve(): "a file of [dispersal]" for path in space_files(document)}
    places = [path.resolve() for path in outputs]
    for path, place in zip(outputs, places, strict=True):
        if place in inputs or places.count(place) > 1:
            other = inputs.get(place, "another output")
            raise InputError(f"{document.name}: {path} would replace {other}. Rename it.")
