"""Lay branches and their points out as one dataset."""

import json
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from sweep.attributes import flags
from sweep.bifurcation.cycles.orbits import Orbit
from sweep.bifurcation.equilibria.explore import Point, is_line
from sweep.bifurcation.equilibria.problem import DISPERSING_MODES
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch
from sweep.bifurcation.path import Sample
from sweep.bifurcation.results import FORMAT, FORMAT_VERSION
from sweep.model.places import Places
from sweep.store.metadata import plain
from sweep_kernels.outcomes import Stability
from sweep_kernels.stability import rightmost_first, verdict

_UNSURE = 1e-3  # multipliers with more noise than this cannot be called neutral
_ABOVE_CROSSING = 1.001  # times the rate that crosses at a special point
_REAL_ANGLE, _LARGEST_LOG = 1e-9, 700  # of a multiplier
_AT_REST = 1e-10  # a swing, as a share of the scale
# The names of a dataset's own variables, which a label of the places gives way to.
_TAKEN = re.compile(
    "value|state|minimum|maximum|mean|period|mode|species|parameter|stability|unstable_modes"
    "|special|frequency|lyapunov|floquet_error|(eigenvalue|multiplier)_(real|imag)"
    "|spatial_mean_(min|max)imum|(point|sample|branch)(_.+)?"
)
_FACTS = {
    "frequency": np.nan,
    "period": np.nan,
    "lyapunov": np.nan,
    "criticality": "",
    "multiplicity": 1,
    "detail": "",
}


def diagram_dataset(
    family: Family, name: str, branches: list[Branch], points: list[Point], gaps: list[str]
) -> xr.Dataset:
    samples = [sample for branch in branches for sample in branch.samples]
    rows = [_row(branch, sample) for branch in branches for sample in branch.samples]
    points = sorted(points, key=lambda point: point.value)
    dataset = frame(family, [name], branches, map(_kind, branches), points, gaps)
    dataset["value"] = ("sample", np.array([sample.u[-1] for sample in samples], float))
    for key in ("state", "minimum", "maximum", "mean"):
        dataset[key] = states(family, [row[key] for row in rows])
    if family.cells > 1:
        averages = np.reshape([row["averages"] for row in rows], (-1, 2, family.count))
        dataset["spatial_mean_minimum"] = (("sample", "species"), averages[:, 0])
        dataset["spatial_mean_maximum"] = (("sample", "species"), averages[:, 1])
    for key in ("period", "floquet_error"):
        dataset[key] = ("sample", np.array([row.get(key, np.nan) for row in rows], float))
    at_rest = (dataset["branch_kind"].values != "cycle")[dataset["sample_branch"].values]
    dataset["period"].values[at_rest] = np.nan
    modes = family.count if family.cells == 1 else DISPERSING_MODES
    for key in ("eigenvalue", "multiplier"):
        table = np.full((len(rows), modes), complex(np.nan, np.nan))
        for line, row in zip(table, rows, strict=True):
            values = row.get(key, ())[:modes]
            line[: len(values)] = values
        dataset[f"{key}_real"] = (("sample", "mode"), table.real.copy())
        dataset[f"{key}_imag"] = (("sample", "mode"), table.imag.copy())
    growth = [row["growth"] for row in rows]
    return with_stability(dataset, samples, growth, [row["noise"] for row in rows], marked=True)


def frame(
    family: Family,
    names: Sequence[str],
    branches: list[Branch],
    kinds: Iterable[str],
    points: list[Point],
    gaps: list[str],
) -> xr.Dataset:
    """What diagrams and curves share: their branches, points, coordinates and attributes."""
    model, fixed = family.equations.model, family.equations.fixed
    coords: dict[str, Any] = {"species": _text(model.species), "branch": np.arange(len(branches))}
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": model.name,
        "model_fingerprint": family.field.traced.fingerprint,
        "nonnegative": model.nonnegative,
        "names": list(names),
        "spans": family.spans,
        "params": {key: value for key, value in fixed.items() if key not in names},
        "conserved": {"weights": family.laws, "totals": family.totals},
        "angles": [
            name for name, is_angle in zip(model.species, family.angles, strict=True) if is_angle
        ],
        "gaps": gaps,
        "versions": {name: version(name) for name in ("ode-sweep", "jax", "numpy", "scipy")},
    }
    if (places := _places(family)) is not None:
        coords |= {name: xr.Variable(*label) for name, label in places.labels.items()}
        attrs |= places.attrs
    samples = [sample for branch in branches for sample in branch.samples]
    place = {id(sample): index for index, sample in enumerate(samples)}
    present = [branch.problem.community.present for branch in branches]
    counts = [len(branch.samples) for branch in branches]
    variables = {
        "sample_branch": ("sample", np.repeat(np.arange(len(branches)), counts)),
        "branch_kind": ("branch", _text(kinds)),
        "branch_present": (
            ("branch", "species"),
            np.array(present, bool).reshape(-1, family.count),
        ),
        "point_kind": ("point", _text(point.kind for point in points)),
        "point_sample": ("point", np.array([place[id(point.sample)] for point in points], int)),
    }
    for side, key in enumerate(("first", "last")):
        ends = [branch.ends[side] for branch in branches]
        variables[f"branch_{key}"] = ("branch", _text(end.reason for end in ends))
        variables[f"branch_{key}_early"] = ("branch", np.array([end.early for end in ends], bool))
    for key, default in _FACTS.items():
        column = [_fact(point, key, default) for point in points]
        typed = _text(column) if isinstance(default, str) else np.array(column, type(default))
        variables[f"point_{key}"] = ("point", typed)
    return xr.Dataset(variables, coords, plain(attrs))


def states(family: Family, rows: list[np.ndarray]) -> xr.Variable:
    table = np.reshape(rows, (-1, family.cells, family.count))
    if family.nonnegative:
        table = table.clip(0)  # rounding, in the far tail of a profile
    table = np.where(family.counters, np.nan, table)
    if (places := _places(family)) is None:
        return xr.Variable(("sample", "species"), table[:, 0])
    return xr.Variable(("sample", *places.dims, "species"), places.spread(table))


def with_stability(
    dataset: xr.Dataset,
    samples: list[Sample],
    growth: list[np.ndarray],
    noise: list[float],
    marked: bool,
) -> xr.Dataset:
    """Add the verdict on each sample's rates of `growth`, whose signs count beyond `noise`.

    At a special point the rates that cross are zero, whatever is left of them after locating it.
    """
    codes, counts = [], []
    for sample, rates, floor in zip(samples, growth, noise, strict=True):
        if sample.event is not None and sample.event.kind and len(rates) and marked:
            floor = max(floor, _ABOVE_CROSSING * np.abs(rates).min())
        counts.append(int((rates > floor).sum()))
        code = verdict(rates.max(initial=-np.inf), floor)
        unsure = isinstance(sample.info, Orbit) and sample.info.noise > _UNSURE
        codes.append(Stability.undetermined if unsure and code == Stability.neutral else code)
    special = [sample.event is not None and bool(sample.event.kind) for sample in samples]
    return dataset.assign(
        stability=("sample", np.array(codes, np.int8), flags(Stability)),
        unstable_modes=("sample", np.array(counts, int)),
        special=("sample", np.array(special, bool)),
    )


def _row(branch: Branch, sample: Sample) -> dict[str, Any]:
    info = sample.info
    if not isinstance(info, Orbit):
        state = branch.problem.state(sample.u)
        return dict.fromkeys(("state", "minimum", "maximum", "mean"), state) | {
            "averages": [state.mean(0)] * 2,
            "eigenvalue": info.whole,
            "growth": info.whole.real,
            "noise": info.noise,
        }
    logs = rightmost_first(np.concatenate([info.own, *info.invaders]))
    turns = np.exp(1j * logs.imag)
    turns = np.where(np.abs(turns.imag) < _REAL_ANGLE, np.sign(turns.real), turns)
    return vars(info) | {
        "floquet_error": info.error,
        "multiplier": np.exp(logs.real.clip(max=_LARGEST_LOG)) * turns,
        "growth": logs.real,
    }


def stands_still(branch: Branch) -> bool:
    """Whether the forcing leaves these states at rest, as it does extinction."""
    family = branch.problem.family
    return family.forcing is not None and all(
        (each.info.maximum - each.info.minimum <= _AT_REST * family.scale).all()
        for each in branch.samples
    )


def _kind(branch: Branch) -> str:
    if isinstance(branch.samples[0].info, Orbit):
        return "equilibrium" if stands_still(branch) else "cycle"
    return "line_of_equilibria" if is_line(branch) else "equilibrium"


def _fact(point: Point, key: str, default: Any) -> Any:
    count = point.facts.get("multiplicity", 1)
    if key == "detail" and key not in point.facts:
        if point.kind == "line_of_equilibria":
            return "the equilibria here form a continuum"
        if count > 1:
            return f"{count} crossings are simultaneous"
    return point.facts.get(key, default)


def _places(family: Family) -> Places | None:
    if (space := family.equations.model.space) is None:
        return None

    def free(name: str) -> str:
        return name + "_" * bool(_TAKEN.fullmatch(name))

    places = space.places
    sizes = {free(dim): size for dim, size in places.sizes.items()}
    labels = {
        free(name): label._replace(dims=tuple(map(free, label.dims)))
        for name, label in places.labels.items()
    }
    dims = {"along": next(iter(sizes)), "space_dims": json.dumps(list(sizes))}
    attrs = {key: dims.get(key, value) for key, value in places.attrs.items()}
    return Places(places.kind, sizes, labels, attrs)


def _text(words: Iterable[str]) -> np.ndarray:
    return np.array(list(words), dtype=object)
