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
from sweep.forcing.tidying import tidied
from sweep.model.model import Model, a_model
from sweep.model.params import parse_target
from sweep.model.records import Record, driven, free_target, records_of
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
            whose columns name parameters. A DataArray's other dimensions are its sites.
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
    made = []
    for key, source in sources.items():
        what, period = f"The record of {key!r}", None if repeat is None else float(repeat)
        times = model_times(source.times, unit, origin, what)
        tidy = tidied(times, source.values, hold, period, what)
        once = period is None and not extend
        if once and not tidy.span[0] <= 0 < tidy.span[1]:
            raise InputError(
                f"{what} covers t = {tidy.span[0]:g} to {tidy.span[1]:g}"
                f"{' at all its sites' * (source.sites is not None)}, but trajectories start at "
                "t = 0. Say which of its times that is, as origin=, or keep its first and last "
                "values with extend=True."
            )
        if source.blanks:
            warn(
                f"{what} lacks {source.blanks} of its values. In each gap "
                f"{'the last value is kept' if hold else 'a straight line is drawn'}."
            )
        sites = chooser = None
        if source.sites is not None:
            rows = source.sites.values
            sites = source.sites.copy(data=np.where(tidy.known[rows], rows, np.nan))
            chooser = re.sub(r"\W+", "_", key).rstrip("_") + "_record"
        made.append(
            Record(
                key,
                parse_target(key, model.params, model.species),
                Knots.of(tidy.times, period),
                tidy.values,
                bool(hold),
                tidy.span if once else None,
                sites,
                chooser,
                (origin, unit) if unit and are_dates(source.times) else None,
            )
        )
    return driven(model, made)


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
