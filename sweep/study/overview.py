"""A result in a few lines: what was run, and what came of it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.regions import grid_of, is_search, region_table, regions
from sweep.dynamics.results import name_of
from sweep.model.events import Event
from sweep.model.model import Model
from sweep.model.places import NETWORK, Places
from sweep.model.records import records_of
from sweep.store.blocks import blocks_in_order
from sweep_kernels.outcomes import Outcome

_SETTINGS = ("solver", "backend", "dtype", "rtol", "atol", "t_max")
_MOST_LISTED = 6
_MOST_REGIONS = 20


def overview(ds: xr.Dataset) -> dict[str, Any]:
    """The facts, as JSON can hold them. The result is read block by block."""
    grid, searched = grid_of(ds), is_search(ds)
    usual = (*grid, "attractor" if searched else "initial", "species")
    others = [dim for dim in ds["state"].dims if dim not in usual]
    facts: dict[str, Any] = {
        "model": ds.attrs.get("model"),
        "species": ds["species"].values.tolist(),
        "dimensions": {str(dim): _extent(ds[dim]) for dim in (*grid, *others)},
        "swept": json.loads(ds.attrs.get("swept", "[]")),
        "starts": "search" if searched else ds["initial"].values.tolist(),
        "params": json.loads(ds.attrs.get("params", "{}")),
        "settings": {name: ds.attrs[name] for name in _SETTINGS if name in ds.attrs},
        "points" if searched else "trajectories": ds["outcome"].size,
        "skipped": int(ds.attrs.get("skipped", 0)),
        "outcomes": count_outcomes(ds),
    }
    if ds.attrs.get("discrete_time"):
        facts["discrete"] = True
    if "space" in ds.attrs and (places := Places.of(ds)):
        facts["space"] = _space(places)
    facts |= _of_events(ds)
    if searched:
        ends = np.column_stack([ds["box_low"], ds["box_high"]])
        known = np.isfinite(ends).all()  # the box is recorded when the search ends
        facts["bounds"] = dict(zip(facts["species"], ends.tolist(), strict=True)) if known else {}
    if searched or ds.attrs.get("kind") == "run":
        table = region_table(regions(ds))
        table.loc[(table["attractors"] == 0) & (table["doubts"] == "not run"), "name"] = "not run"
        facts["regions"] = table.groupby("name")["points"].sum().sort_values()[::-1].to_dict()
    return facts


def _of_events(ds: xr.Dataset) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if name := name_of(ds, "event_count"):
        counts, dim = ds[name], ds[name].dims[-1]
        facts["event_count"] = {
            str(label): _range(counts.isel({dim: place}), ds["outcome"])
            for place, label in enumerate(ds[dim].values)
        }
    if (name := name_of(ds, "stop_time")) and (times := _range(ds[name], ds["outcome"])):
        facts["stop_time"] = times
    return facts


def _range(values: xr.DataArray, outcomes: xr.DataArray) -> dict[str, Any]:
    """Over the trajectories that were run and have a value. Empty if there are none."""
    count = 0
    ends: list[float] = []
    for block in blocks_in_order(values.sizes, 2**22):
        found = values.isel(block).values[outcomes.isel(block).values != Outcome.not_run]
        if (found := found[np.isfinite(found)]).size:
            count, ends = count + found.size, [*ends, found.min().item(), found.max().item()]
    return {"count": count, "least": min(ends), "most": max(ends)} if count else {}


def count_outcomes(ds: xr.Dataset) -> dict[str, int]:
    counts = np.zeros(len(Outcome), np.int64)
    for block in blocks_in_order(ds["outcome"].sizes, 2**22):
        counts += np.bincount(ds["outcome"].isel(block).values.ravel(), minlength=len(Outcome))
    return {outcome.name: int(counts[outcome]) for outcome in Outcome if counts[outcome]}


def as_text(facts: dict[str, Any]) -> str:
    """`overview` for a person."""
    rows = [
        ("Model", f"{facts['model']}{', a map' * ('discrete' in facts)}"),
        ("Species", _listed(facts["species"])),
    ]
    if "space" in facts:
        rows.append(("Space", facts["space"]))
    for dim, extent in facts["dimensions"].items():
        ends = f", {_short(extent['first'])} to {_short(extent['last'])}"
        rows.append(("Over", f"{dim}: {extent['count']:,} values{ends}"))
    if set(facts["swept"]) - set(facts["dimensions"]):
        rows.append(("Swept", ", ".join(facts["swept"])))
    searched = facts["starts"] == "search"
    rows.append(("Starts", "a search for attractors" if searched else _listed(facts["starts"])))
    for title, key in (("Bounds", "bounds"), ("Fixed", "params"), ("Settings", "settings")):
        if facts.get(key):
            rows.append((title, ", ".join(f"{k} = {_short(v)}" for k, v in facts[key].items())))
    for name, counts in facts.get("event_count", {}).items():
        rows.append(("Event", f"{name}: {_span(counts)} times" if counts else name))
    if times := facts.get("stop_time"):
        rows.append(("Ended", f"{times['count']:,} by events, at t = {_span(times)}"))
    lines = [f"{title:<9} {text}" for title, text in rows]
    unit = "points" if searched else "trajectories"
    lines += ["", f"Outcomes, by {unit} ({facts[unit]:,} in all)"]
    lines += _shares(facts["outcomes"])
    if facts["skipped"]:
        lines.append(f"  {facts['skipped']:,} were skipped, as the grid has no value there.")
    if facts["outcomes"].get("not_run", 0) > facts["skipped"]:
        lines.append("  The store is incomplete. Run the same sweep again to finish it.")
    if facts.get("regions"):
        lines += ["", "Species present, by points", *_shares(facts["regions"])]
    return "\n".join(lines)


def model_as_text(model: Model) -> str:
    """A model's species, parameters and starts, for a person."""
    starts = model.initial if isinstance(model.initial, Mapping) else {"default": model.initial}
    rows = [
        ("Model", model.name + ", a map" * model.discrete + ", nonnegative" * model.nonnegative)
    ]
    rows.append(("Species", ", ".join(model.species)))
    if model.space is not None:
        rows.append(("Space", _space(model.space.places)))
    rows += [("Parameter", f"{k} = {_short(v.tolist())}") for k, v in model.params.items()]
    for label, start in starts.items():
        if start is not None:
            values = (
                "from the parameters" if callable(start) else _short(np.asarray(start).tolist())
            )
            rows.append(("Start", f"{label}: {values}"))
    rows += [("Forcing", f"{each.key}: {each.summary}") for each in records_of(model)]
    rows += [("Event", f"{each.name}: {_occasion(each)}") for each in model.events]
    rows += [("Aux", name) for name in model.aux]
    return "\n".join(f"{title:<9} {text}" for title, text in rows)


def _space(places: Places) -> str:
    if places.kind == NETWORK:
        return f"{places.cells:,} patches with {len(places.links.weight):,} one-way links"
    habitat = "" if places.habitat is None else f", of which {places.cells:,} are habitat"
    return f"{' × '.join(map(str, places.shape))} cells along {' and '.join(places.dims)}{habitat}"


def _occasion(event: Event) -> str:
    def shown(time: Any) -> str:
        plain = list(time) if isinstance(time, tuple) else time
        return "a formula of the parameters" if callable(time) else _short(plain)

    if event.when is not None:
        words = "on a condition"
    elif event.every is None:
        words = f"at {shown(event.at)}"
    else:
        words = f"every {shown(event.every)}" + f" from {shown(event.at)}" * (event.at is not None)
    return words + ", stops" * event.stop


def _span(found: dict[str, Any]) -> str:
    return " to ".join(dict.fromkeys(_short(found[end]) for end in ("least", "most")))


def _extent(coordinate: xr.DataArray) -> dict[str, Any]:
    ends = coordinate.values[[0, -1]]
    first, last = ends.tolist() if ends.dtype.kind in "biuf" else map(str, ends)
    return {"count": coordinate.size, "first": first, "last": last}


def _shares(counts: dict[str, int]) -> list[str]:
    total = sum(counts.values())
    shown = list(counts.items())[:_MOST_REGIONS]
    if len(counts) > len(shown):
        shown.append((f"{len(counts) - len(shown)} others", total - sum(n for _, n in shown)))
    return [f"  {count:>13,}  {count / total:6.1%}  {name}" for name, count in shown]


def _listed(values: list[Any]) -> str:
    more = f", ... ({len(values)} in all)" if len(values) > _MOST_LISTED else ""
    return ", ".join(map(_short, values[:_MOST_LISTED])) + more


def _short(value: Any) -> str:
    if isinstance(value, list):
        return f"[{_listed(value)}]"
    return f"{value:g}" if isinstance(value, float) else str(value)
