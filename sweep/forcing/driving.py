"""Let parameters of a model follow records over time."""

import datetime
import os
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.forcing.dates import are_dates, model_times, unit_named
from sweep.forcing.sources import Source, read_sources
from sweep.forcing.tidying import Tidy, tidied
from sweep.grid.labels import label
from sweep.grid.records import positions_among
from sweep.model.model import Model, a_model, free_target
from sweep.model.params import parse_target
from sweep.model.places import NETWORK
from sweep.model.records import CELL, Record, driven, is_gradient, records_of
from sweep.warn import warn
from sweep_kernels.switches.tables import Knots

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset


def drive(
    model: Model,
    records: Mapping[str, Table | tuple[ArrayLike, ArrayLike]] | Table,
    *,
    hold: bool = False,
    repeat: float | None = None,
    extend: bool = False,
    by: str | None = None,
    time: str | None = None,
    unit: str | None = None,
    origin: float | str | datetime.date | np.datetime64 | None = None,
) -> Model:
    """Let parameters of `model` follow measured records, such as of temperature.

    Steps end on every time of a record, so nothing in it is passed over. Its rows may come in any
    order. A missing value is bridged, with a warning.

    Args:
        model: The model, local or dispersing.
        records: A mapping from a parameter, or an element like `"r[0]"`, to its record: the path of
            a table, a DataFrame, a Series, a DataArray, or a pair `(times, values)`. Or one table
            whose columns name parameters. A DataArray's other dimensions are its sites. Along one
            that is named after a parameter or the spatial coordinate, values are joined by lines.
        hold: Keep each value until the next time. By default values are joined by straight lines.
        repeat: The period with which the records repeat. By default they are used once, and a
            sweep that would outlast them is refused.
        extend: Keep the first value before a record that is used once, and the last one after it.
        by: The name of the sites, if a table has a record for each: the column that holds their
            labels, or else a name for the dimension along its columns.
        time: The column or dimension of the times, if its name does not show it.
        unit: The model's unit of time, if the times are dates: `"second"`, `"minute"`, `"hour"`,
            `"day"`, `"week"`, `"month"` or `"year"`. A year has 365.25 days, and a month is a
            twelfth of it.
        origin: The date or time in the records at which t = 0. By default the first date, or zero.

    Returns:
        A model without those parameters. Its rates, aux quantities and events read the records in
        their place. Sites become dimensions of its sweeps, or meet those of the same name.

    Raises:
        InputError: A parameter is unknown, or a record cannot be read in one way only, has two
            values for one time, begins after t = 0, or is longer than `repeat`.
        ParseError: A file cannot be read as a table.

    Examples:
        A population doubles in each of two good years, and halves in a bad one.

        >>> model = sweep.Model.from_equations("N' = log(R)*N; R = 1; N(0) = 10")
        >>> driven = sweep.drive(model, {"R": ([0, 1, 2], [2, 2, 0.5])}, hold=True)
        >>> sweep.simulate(driven, times=[1, 2, 3])["state"].squeeze().values.round(2)
        array([20., 40., 20.])
    """
    _check_options(hold, repeat, extend)
    sources = _by_element(model, read_sources(a_model(model), records, time, by))
    unit, origin = _calendar(model, list(sources.values()), unit, origin)
    made, period = [], None if repeat is None else float(repeat)
    for key, given in sources.items():
        what = f"The record of {key!r}"
        source, gradients = _along_gradients(model, _cell_by_cell(model, given, what), what)
        times = model_times(source.times, unit, origin, what)
        tidy = tidied(times, source.values, hold, period, what)
        once = period is None and not extend
        _check_sites(source, tidy, once, what)
        if source.blanks:
            warn(
                f"{what} lacks {source.blanks} of its values. In each gap "
                f"{'the last value is kept' if hold else 'a straight line is drawn'}."
            )
        sites = _numbered(source, tidy, [name for name, _ in gradients], what)
        made.append(
            Record(
                key,
                parse_target(key, model.params, model.species),
                Knots.of(tidy.times - (_rounding_of(origin) if hold else 0), period),
                tidy.values,
                bool(hold),
                float(np.nanmin(tidy.ends)) if once else None,
                sites,
                None if sites is None else re.sub(r"\W+", "_", key).rstrip("_") + "_record",
                gradients,
                (origin, unit) if unit and are_dates(source.times) else None,
            )
        )
    return driven(model, made)


def _cell_by_cell(model: Model, source: Source, what: str) -> Source:
    """Patches are matched by name. So are the cells of a habitat, whose map may have gaps."""
    sites, places = source.sites, model.space and model.space.places
    if sites is None or not places or not set(places.dims) <= set(sites.dims):
        return source
    blank = np.isnan(source.values).all(axis=1)
    if places.kind != NETWORK and (places.habitat is None or not blank.any()):
        return source
    for dim, size in places.sizes.items():
        along = f"{what}, along {dim!r},"
        if dim in sites.coords:
            own = label(sites[dim].variable).values
            sites = sites.isel({dim: positions_among(own, places.labels[dim].values, along)})
        elif sites.sizes[dim] != size:
            raise InputError(f"{along} has {sites.sizes[dim]} places, but the model has {size}.")
    sites = sites.transpose(..., *places.dims)
    rows = places.gather(sites.values, 0)
    if len(lacking := rows[blank[rows]]):
        raise InputError(f"{what} has no values{_place(source, lacking[0])}. Fill them in.")
    others = sites.isel(dict.fromkeys(places.dims, 0), drop=True)
    cells = others.expand_dims({CELL: np.arange(places.cells)}, -1).copy(data=rows)
    return source._replace(sites=cells)


def _along_gradients(
    model: Model, source: Source, what: str
) -> tuple[Source, tuple[tuple[str, np.ndarray], ...]]:
    """With the dimensions that are gradients last, and in increasing order."""
    if (sites := source.sites) is None:
        return source, ()
    names = [
        str(dim)
        for dim, size in sites.sizes.items()
        if is_gradient(model, dim) and dim in sites.coords and size > 1
    ]
    # The heading of a column is text, even if it is a position.
    numbers = {name: pd.to_numeric(sites[name].values, errors="coerce") for name in names}
    numbers = {name: at.astype(float) for name, at in numbers.items() if np.isfinite(at).all()}
    if not numbers:
        return source, ()
    for name, at in numbers.items():
        if len(np.unique(at)) < len(at):
            raise InputError(f"{what} has the same {name} twice. Keep one record for each.")
    sites = sites.assign_coords(numbers).sortby(list(numbers)).transpose(..., *numbers)
    ordered = source._replace(
        values=source.values[sites.values.ravel()],
        sites=sites.copy(data=np.arange(sites.size).reshape(sites.shape)),
    )
    return ordered, tuple((name, sites[name].values) for name in numbers)


def _place(source: Source, row: Any) -> str:
    if (sites := source.sites) is None:
        return ""
    at = zip(sites.dims, np.argwhere(sites.values == row)[0], strict=True)
    return " at " + ", ".join(f"{dim} {sites[dim].values.tolist()[i]!r:.60}" for dim, i in at)


def _check_sites(source: Source, tidy: Tidy, once: bool, what: str) -> None:
    if (lone := (~np.isnan(source.values)).sum(axis=1) == 1).any():
        raise InputError(
            f"{what} has only one value{_place(source, lone.argmax())}. Give at least two, and "
            "check that the name of each site is always spelt alike."
        )
    if once and (late := (tidy.starts > 0) | (tidy.ends <= 0)).any():
        row = late.argmax()
        raise InputError(
            f"{what}{_place(source, row)} has values from t = {tidy.starts[row]:g} to "
            f"{tidy.ends[row]:g}, but trajectories start at t = 0. Say which of its times that is, "
            "as origin=, or keep its first and last values with extend=True."
        )


def _numbered(source: Source, tidy: Tidy, gradients: list[str], what: str) -> xr.DataArray | None:
    """The number of each site, or NaN where it has no values."""
    if (sites := source.sites) is None:
        return None
    known = ~np.isnan(tidy.starts)
    if gradients and not known.all():
        raise InputError(
            f"{what} has no values{_place(source, known.argmin())}. Fill them in, or drop that "
            "position."
        )
    if gradients:
        sites = sites.isel(dict.fromkeys(gradients, 0), drop=True)
        return sites.copy(data=sites.values // (len(known) / sites.size)) if sites.ndim else None
    return sites.copy(data=np.where(known[sites.values], sites.values, np.nan))


def _rounding_of(origin: Any) -> float:
    """2001.7 − 2000 is above 1.7, but its value must already hold for an event at 1.7."""
    return 2 * float(np.spacing(abs(float(origin)))) if isinstance(origin, Real) and origin else 0


def _check_options(hold: Any, repeat: Any, extend: Any) -> None:
    for name, value in (("hold", hold), ("extend", extend)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    if repeat is None:
        return
    if isinstance(repeat, bool) or not isinstance(repeat, Real) or not 0 < float(repeat) < np.inf:
        raise InputError(
            f"repeat must be the period in the model's unit of time, like 365, not {repeat!r:.60}."
        )
    if extend:
        raise InputError("A record that repeats has no ends to extend. Give repeat or extend.")


def _by_element(model: Model, sources: dict[str, Source]) -> dict[str, Source]:
    """A record for each species becomes one for each element."""
    found = {}
    for key, source in sources.items():
        if not isinstance(key, str):
            raise InputError(f"A parameter is named by text, like 'T' or 'r[0]', not {key!r}.")
        target, sites = free_target(model, key), source.sites
        if sites is None or "species" not in sites.dims:
            found[key] = source
            continue
        count, labels = len(model.species), sites["species"].values.tolist()
        order = model.species if "species" in sites.coords else range(count)
        fits = not target.index and model.params[key].shape == (count,)
        if not fits or len(labels) != count or set(labels) != set(order):
            raise InputError(
                f"The record of {key!r} has the species {labels!s:.200}. It needs each of "
                f"{list(model.species)!s:.200}, and a parameter with one entry for each."
            )
        for place, name in enumerate(order):
            own = sites.isel(species=labels.index(name), drop=True)
            rows = own.copy(data=np.arange(own.size).reshape(own.shape)) if own.ndim else None
            values, blanks = source.values[own.values.ravel()], source.blanks * (not place)
            found[f"{key}[{place}]"] = Source(source.times, values, rows, blanks)
    return found


def _calendar(
    model: Model, sources: list[Source], unit: Any, origin: Any
) -> tuple[str | None, Any]:
    """Records with dates share their origin and unit, also with those that the model has."""
    if unit is not None:
        unit = unit_named(unit)
        if all(each.times.dtype.kind == "f" for each in sources):
            raise InputError(
                "unit is for records with dates, but these times are numbers. They are taken to be "
                "in the model's own unit, so convert them if they are not, and leave unit out."
            )
    dated = [each.times for each in sources if are_dates(each.times)]
    if not dated:
        return unit, origin
    if len({getattr(times[0], "calendar", None) for times in dated}) > 1:
        raise InputError("The records' dates are in different calendars. Convert them to one.")
    earlier = next((each.calendar for each in records_of(model) if each.calendar), None)
    if earlier is not None and unit not in (None, earlier[1]):
        raise InputError(f"The model's unit of time is already the {earlier[1]}, not the {unit}.")
    first, known_unit = earlier or (max(times.min() for times in dated), unit)
    return known_unit, first if origin is None else origin
