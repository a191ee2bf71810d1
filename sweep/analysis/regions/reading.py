"""What the results of `run` and of `attractors` have in common, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.regions.region import DOUBTS, KINDS, MOTIONS
from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.model.places import cell_dims, habitat_of
from sweep_kernels.outcomes import Motion, Outcome

STEADY, NEUTRAL, CYCLE, IRREGULAR, HETEROCLINIC = range(len(KINDS))
# The outcomes that leave a point in doubt, with their bits.
IN_DOUBT = {
    each: 1 << DOUBTS.index(words)
    for each in Outcome
    if (words := each.name.replace("_", " ")) in DOUBTS
}
STOPS = 1 << len(DOUBTS)


@dataclass(frozen=True)
class Found:
    """The attractors of some points, as (points, slots). A slot is a start or a label."""

    kind: np.ndarray  # an index in KINDS, or -1 for an empty slot
    motion: np.ndarray  # an index in MOTIONS
    form: np.ndarray  # an index in FORMS
    present: np.ndarray  # (points, slots, cells, species), or with one row that all points share
    doubts: np.ndarray  # of each point: DOUBTS as bits, and STOPS if an event stopped a start
    ds: xr.Dataset  # these points and slots

    @cached_property
    def members(self) -> np.ndarray:
        """The species that are present in any cell."""
        return self.present.max(axis=2)

    def read(self, name: str, slots: np.ndarray | None = None) -> np.ndarray:
        ds = self.ds
        if slots is not None:
            ds = ds.isel({slots_of(ds): slots}, missing_dims="ignore")
        return read(ds, name, grid_of(ds))


def is_search(ds: object) -> bool:
    """Whether this is a result of `attractors`."""
    return isinstance(ds, xr.Dataset) and ds.attrs.get("analysis") == "attractors"


def grid_of(ds: xr.Dataset) -> list[str]:
    """The dimensions of the grid."""
    dims = ds["exists" if is_search(ds) else "outcome"].dims
    return [str(dim) for dim in dims if dim != slots_of(ds)]


def slots_of(ds: xr.Dataset) -> str:
    return "attractor" if is_search(ds) else "initial"


def check_classifiable(ds: object) -> None:
    """Refuse anything but a result of `run` or of `attractors`."""
    if isinstance(ds, xr.Dataset) and (mask := habitat_of(ds)) is not None and not mask.any():
        raise InputError("The places that were selected are no habitat. Choose others.")
    if not isinstance(ds, xr.Dataset) or not is_search(ds):
        check_long_run(ds)
        return
    needed = ["exists", "kind", "holds"]
    needed += [] if "outcome" in ds.data_vars else ["resolved", "unresolved", "diverged"]
    if missing := [name for name in needed if name not in ds.variables]:
        raise InputError(
            f"The dataset has no {missing[0]!r}. Pass a whole result of sweep.attractors."
        )
    if not all(ds.sizes[dim] for dim in grid_of(ds)):
        raise InputError("The dataset holds no points. Select a range that has some.")


def refuse_search(ds: object) -> None:
    if is_search(ds):
        raise InputError(
            "This plot needs a result of sweep.run, and this is one of sweep.attractors. Draw it "
            "with sweep.plot.summary, or call sweep.run on the same grid."
        )


def check_long_run(ds: object) -> None:
    """Refuse anything but a result of `run`."""
    refuse_search(ds)
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"This needs the Dataset from sweep.run or sweep.open, not {type(ds).__name__}."
        )
    if "time" in ds.coords and "stability" not in ds:
        raise InputError(
            "This needs long-run behaviour, but the dataset holds trajectories from "
            "sweep.simulate. Use sweep.run."
        )
    missing = [name for name in ("outcome", "stability", "present") if name not in ds]
    if missing:
        raise InputError(f"The dataset has no {missing[0]!r}. Pass a whole result of sweep.run.")
    if not ds["present"].size:
        raise InputError("The dataset holds no points. Select a range that has some.")


def read(ds: xr.Dataset, name: str, grid: list[str], *, masked: bool = True) -> np.ndarray:
    """A variable as (points, slots, cells, species), whichever of those it has.

    If `masked`, the cells are only those of the habitat.
    """
    if name not in ds:
        raise InputError(f"The dataset has no {name!r}. Pass the whole result.")
    variable, slots = ds[name].variable, slots_of(ds)
    cells = prod(n for dim, n in variable.sizes.items() if dim not in (*grid, slots, "species"))
    points = prod(ds.sizes[dim] for dim in grid)
    shape = points, variable.sizes.get(slots, 1), cells, variable.sizes.get("species", 1)
    space = [dim for dim in cell_dims(ds) if dim in variable.dims]
    if variable.size:
        order = *grid, slots, *space, ..., "species"
        values = variable.compute().transpose(*order, missing_dims="ignore").values.reshape(shape)
    else:
        values = np.zeros(shape, variable.dtype)
    mask = habitat_of(ds) if masked and space else None
    return values if mask is None else values[:, :, mask.values.ravel()]


def read_flags(ds: xr.Dataset, variable: str, grid: list[str]) -> np.ndarray:
    """One of the variables that an older result lacks, as (points, slots). Else zeros."""
    if name := name_of(ds, variable):
        return read(ds, name, grid)[..., 0, 0]
    return np.zeros((prod(ds.sizes[dim] for dim in grid), ds.sizes.get(slots_of(ds), 1)), np.int8)


def motions(motion: np.ndarray, period_multiple: np.ndarray) -> np.ndarray:
    """Indices in MOTIONS."""
    notes = (np.clip(period_multiple, 1, MOTIONS.index("period 5 or more") + 1) - 1).astype(np.int8)
    notes[motion == Motion.quasi_periodic] = MOTIONS.index("quasi-periodic")
    notes[motion == Motion.chaotic] = MOTIONS.index("chaotic")
    return notes


def types_of(kind: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A number for each pair of a kind and a community, and -1 for an empty slot."""
    if not kind.size:
        return kind.astype(np.int32)
    traits = np.dstack([np.packbits(members, axis=-1), kind.astype(np.uint8)])
    types, _ = number_rows(traits.reshape(kind.size, -1))
    return np.where(kind >= 0, types.reshape(kind.shape), -1).astype(np.int32)


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct row, and one example of each. Hashing beats sorting here."""
    raw = np.ascontiguousarray(rows).view(np.uint8)
    words = np.pad(raw, ((0, 0), (0, -raw.shape[1] % 4))).view(np.uint32)
    numbers = np.zeros(len(rows), np.int64)
    for word in words.T:
        numbers, seen = pd.factorize(numbers << 32 | word)
    examples = np.empty(len(seen), np.intp)
    examples[numbers] = np.arange(len(rows))
    return numbers, examples
