"""The variables of a result, and the names that they leave free."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweep.attributes import flags
from sweep.dynamics.results import MEANINGS
from sweep.dynamics.structure import Structure
from sweep.errors import InputError
from sweep.grid.grid import Grid
from sweep.grid.labels import giving_way
from sweep.grid.starts import INITIAL
from sweep.model.jumps import events_of
from sweep.model.model import Model
from sweep.running.event_results import event_variables
from sweep.running.settings import Settings
from sweep.store.folder import Folder
from sweep.store.layout import Column
from sweep.store.names import LONGEST_NAME, windows_allows, zarr_allows
from sweep.warn import warn
from sweep_kernels.outcomes import ENDED_BY_EVENTS, Motion, Outcome, Stability


def state_dims(model: Model, times: np.ndarray | None) -> dict[str, int]:
    """Those of a result, in which the cells are laid out."""
    sizes = {**(model.space.places.sizes if model.space else {}), "species": len(model.species)}
    return sizes if times is None else {"time": len(times), **sizes}


def place_names(model: Model) -> list[str]:
    """The coordinates that a model's space gives its results."""
    return list(model.space.places.labels) if model.space else []


def solver_columns(
    model: Model, times: np.ndarray | None, modes: int, real: np.dtype, detected: bool
) -> dict[str, Column]:
    """What the engine computes, and `present`, which a threshold has `detected` or not."""
    state = state_dims(model, times)
    outcomes = [each for each in Outcome if events_of(model) or each not in ENDED_BY_EVENTS]

    def column(sizes: Mapping[str, int], dtype: Any, meaning: str, **attrs: Any) -> Column:
        attrs = {"long_name": meaning, **attrs}
        return Column(tuple(sizes), tuple(sizes.values()), np.dtype(dtype), attrs)

    columns = {
        "state": column(state, real, "state"),
        "outcome": column({}, np.int8, "what became of the trajectory", **flags(outcomes)),
    }
    if times is None:
        mode = {"mode": modes}
        columns |= {
            "stability": column({}, np.int8, "stability of the steady state", **flags(Stability)),
            "eigenvalue_real": column(mode, real, "real part of the eigenvalue"),
            "eigenvalue_imag": column(mode, real, "imaginary part of the eigenvalue"),
            "minimum": column(state, real, "minimum over the attractor"),
            "maximum": column(state, real, "maximum over the attractor"),
            "mean": column(state, real, "mean over the attractor"),
            "period": column({}, real, "period of the cycle"),
        }
    return columns | {
        "present": column(state, bool, "above the detection threshold" if detected else "persists"),
        "steps": column({}, np.int64, "solver steps"),
    }


def later_columns(
    model: Model, grid: Grid, settings: Settings, structure: Structure
) -> dict[str, Column]:
    """The variables that the first release lacked. Each gives way to a name of the user's."""
    taken = {*grid.sizes, *grid.coords, *model.aux, *place_names(model)}
    real, count = np.dtype(settings.dtype), len(model.species)
    if model.space is not None and (settings.spectrum or settings.samples):
        raise InputError("spectrum and samples are for local models. Leave them out.")

    def free(name: str) -> str:
        return free(name + "_") if name.casefold() in map(str.casefold, taken) else name

    def columns(kinds: Mapping[str, tuple[Any, dict[str, int]]]) -> dict[str, Column]:
        return {
            free(name): Column(
                tuple(sizes),
                tuple(sizes.values()),
                np.dtype(dtype),
                {"long_name": MEANINGS[name], **(flags(Motion) if name == "motion" else {})},
            )
            for name, (dtype, sizes) in kinds.items()
        }

    kinds = event_variables(model, settings, state_dims(model, None), free)
    if settings.times is not None:
        return columns(kinds)
    kinds |= {
        **dict.fromkeys(("zero_modes", "motion"), (np.int8, {})),
        **dict.fromkeys(("lyapunov", "lyapunov_error", "multiplier"), (real, {})),
        "period_multiple": (np.int32, {}),
    }
    if settings.spectrum:
        names = ("lyapunov_spectrum", "lyapunov_spectrum_error")
        kinds |= dict.fromkeys(names, (real, {"mode": count}))
    if settings.samples:
        kinds["samples"] = real, {free("sample"): settings.samples, "species": count}
    if structure.most_laws > len(structure.laws):
        kinds["total_weights"] = np.float64, {free("total"): structure.most_laws, "species": count}
    return columns(kinds)


def with_free_labels(model: Model, grid: Grid, columns: Mapping[str, Column]) -> Grid:
    """A label feeds nothing, so it gives way to the result's own names."""
    dims = (dim for column in columns.values() for dim in column.dims)
    return giving_way(
        grid, {INITIAL, *columns, *dims, *model.aux, *place_names(model)}, zarr_allows
    )


def check_names(model: Model, grid: Grid, columns: Mapping[str, Column]) -> None:
    """Refuse a name that the result already uses, or that a store cannot hold."""
    own = {INITIAL: "dimension", **dict.fromkeys(columns, "variable")}
    if model.space is not None:
        rivals = {*own, "species", "mode", *(["time"] * (columns["state"].dims.count("time") > 1))}
        taken = dict.fromkeys(rivals, "dimension or variable")
        _check_free(place_names(model), taken, "spatial coordinate")
        own |= dict.fromkeys(place_names(model), "coordinate")
    own |= {dim: "dimension" for column in columns.values() for dim in column.dims}
    swept = [each.key for each in grid.swept]
    _check_free(swept, own, "swept parameter")
    _check_free({*grid.sizes, *grid.coords} - set(swept), own, "column or dimension")
    own |= dict.fromkeys([*grid.sizes, *grid.coords], "coordinate")
    _check_free(model.aux, own, "aux quantity")


def _check_free(names: Iterable[str], taken: Mapping[str, str], what: str) -> None:
    for name in names:
        if name in taken:
            raise InputError(
                f"The {what} {name!r} collides with the result's own {taken[name]} of that name. "
                f"Rename it, say to {name + '_'!r}."
            )
        if not zarr_allows(name):
            raise InputError(
                f"The {what} {name!r:.80} cannot be a name in a zarr store. Rename it: without "
                f"slashes or control characters, not starting with '__', and at most "
                f"{LONGEST_NAME} bytes long."
            )


def check_storable(names: Iterable[str], folder: Folder) -> None:
    """A name that only Windows forbids stops only a new store on a disk of Windows."""
    if not (found := [name for name in names if not _is_storable(name)]):
        return
    cause = f"Windows allows no folder to be named {', '.join(map(repr, found))}"
    mend = 'without <>:"|?* or a final dot or space, and not aux, con, nul, prn, com1 or the like'
    if folder.is_on_windows:
        raise InputError(f"{cause}, and a store needs one for each name. Rename it: {mend}.")
    warn(f"{cause}, so the store {folder.name} cannot be copied there. If need be, rename: {mend}.")


def _is_storable(name: str) -> bool:
    """On every system."""
    return zarr_allows(name) and windows_allows(name)
